package netio

import (
	"errors"
	"io"
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

func option(t *testing.T, s *socket, level, name int) int {
	t.Helper()
	value, err := unix.GetsockoptInt(int(s.fd), level, name)
	must(t, err)
	return value
}

func TestALimitOnBuffersReachesPresentAndFutureConnections(t *testing.T) {
	n := open(t, Poll, 2)
	expectLimited := func(want bool, sockets ...net.Conn) {
		t.Helper()
		for i, conn := range sockets {
			s := conn.(*socket)
			locks, err := unix.GetsockoptInt(int(s.fd), unix.SOL_SOCKET, unix.SO_BUF_LOCK)
			unsent := option(t, s, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT)
			if (unsent == limitedUnsent) != want || (err == nil && (locks != 0) != want) {
				t.Errorf("socket %d has the locks %d, and may hold %d unsent bytes", i, locks, unsent)
			}
		}
	}
	ln := listen(t, n, "127.0.0.1:0")
	a, b := connect(t, n, ln)
	n.LimitBuffers(true)
	c, d := connect(t, n, ln)
	expectLimited(true, a, b, c, d)
	expectLimited(false, ln.(*listener).socket)
	const loopbackSegment = 65000
	if size := option(t, a.(*socket), unix.SOL_SOCKET, unix.SO_RCVBUF); size < 4*loopbackSegment || size > 256<<10 {
		t.Errorf("a receive buffer of %d bytes", size)
	}
	n.LimitBuffers(false)
	e, f := connect(t, n, ln)
	expectLimited(false, a, b, c, d, e, f)
}

func TestTheLongestStallIsAbortedFirstAndAQuietConnectionNever(t *testing.T) {
	n := open(t, Poll, 1)
	peers := listen(t, OpenStandard(), "127.0.0.1:0")
	piledUp, sender := connect(t, n, peers)
	send(t, sender, string(make([]byte, leastPiledUp)))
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
	for i, next := range []Conn{earlier, later, piledUp} {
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

func TestEveryKindOfTrafficIsReported(t *testing.T) {
	n := open(t, Poll, 1)
	a, b := pair(t, n)
	var reported int64
	n.WatchTraffic(func(bytes int64) {
		reported += bytes
		n.LimitBuffers(false) // which locks the socket that reports
	})
	expectSteps := func(what string, want int64) {
		t.Helper()
		if reported != want*trafficStep {
			t.Errorf("after %s, %d bytes are reported", what, reported)
		}
	}
	step := make([]byte, trafficStep)
	send(t, a, string(step[1:]))
	expectSteps("a small write", 0)
	send(t, a, "x")
	expectSteps("another", 1)
	_, err := io.ReadFull(b, step)
	must(t, err)
	expectSteps("the read", 2)

	send(t, a, string(step))
	p := n.Pipe(0)
	defer p.Release()
	for left := int64(trafficStep); left > 0; {
		taken, err := p.Fill(b, left)
		must(t, err)
		left -= int64(taken)
	}
	expectSteps("a write and a splice", 4)
}
