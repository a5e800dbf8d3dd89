package netio

import (
	"errors"
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

func TestTheLongestStallIsAbortedFirstAndAQuietConnectionNever(t *testing.T) {
	n := open(t, Poll, 1)
	peers := listen(t, OpenStandard(), "127.0.0.1:0")
	var piledUp [2]Conn
	for i := range piledUp {
		var sender Conn
		piledUp[i], sender = connect(t, n, peers)
		send(t, sender, string(make([]byte, leastPiledUp)))
	}
	quiet, _ := connect(t, n, peers)
	later, _ := connect(t, n, peers)
	earlier, _ := connect(t, n, peers)
	ended := make(chan error, 2)
	for _, c := range []Conn{earlier, later} {
		go func() {
			_, err := c.Write(make([]byte, 64<<20))
			ended <- err
		}()
		eventually(t, "the write stalls", func() bool {
			s := c.(*socket)
			s.mu.Lock()
			defer s.mu.Unlock()
			if !s.out.waiting || s.stalledSince == 0 {
				return false
			}
			return s.shard.control(unix.EPOLL_CTL_DEL, s) == nil // so that no late room ends the stall
		})
	}
	for i, next := range []Conn{earlier, later, piledUp[0], piledUp[1]} {
		if count := n.AbortStalled(1); count != 1 || !next.HungUp() {
			t.Fatalf("call %d aborted %d, and not the right one", i, count)
		}
	}
	if count := n.AbortStalled(9); count != 0 || quiet.HungUp() {
		t.Errorf("%d more were aborted", count)
	}
	if err := <-ended; !errors.Is(err, net.ErrClosed) {
		t.Errorf("the write ended with %v", err)
	}
}

func TestProgressEndsAStall(t *testing.T) {
	s := &socket{stalledSince: 1}
	sends := 0
	must(t, s.persist(func() int {
		if sends++; sends == 2 && s.stalledSince != 0 {
			t.Error("the stall outlasts a send")
		}
		s.stalledSince = 1
		return 1
	}, func() bool { return sends == 2 }))
	s.stalledSince = 1
	if must(t, s.persist(nil, func() bool { return true })); s.stalledSince != 0 {
		t.Error("the stall outlasts the write")
	}
}

func TestASocketThatClosesDuringAVisitIsLeftOut(t *testing.T) {
	n := open(t, Poll, 1)
	first, second := pair(t, n)
	for s := range n.driver.(sharded).lockedSockets {
		switch s {
		case second:
			t.Error("its descriptor may be another's by now")
		case first:
			second.Abort()
		}
	}
}

func TestASocketThatIsInUseHoldsUpNoVisit(t *testing.T) {
	n := open(t, Poll, 1)
	busy, _ := pair(t, n)
	busy.(*socket).mu.Lock()
	defer busy.(*socket).mu.Unlock()
	for s := range n.driver.(sharded).lockedSockets {
		if s == busy {
			t.Error("it was visited")
		}
	}
}
