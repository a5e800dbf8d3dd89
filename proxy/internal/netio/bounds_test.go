package netio

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

// within fails the test if the call does not return.
func within(t *testing.T, call func() error) error {
	t.Helper()
	result := make(chan error, 1)
	go func() { result <- call() }()
	select {
	case err := <-result:
		return err
	case <-time.After(patience):
		t.Fatal("the call did not return")
		return nil
	}
}

func readByte(c Conn) error {
	_, err := c.Read(make([]byte, 1))
	return err
}

func expectTimeout(t *testing.T, c Conn) {
	t.Helper()
	if err := within(t, func() error { return readByte(c) }); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("read: %v", err)
	}
}

func TestTheEarlierOfDeadlineAndPatienceEndsARead(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		for _, limits := range [][2]time.Duration{{time.Hour, 10 * time.Millisecond}, {10 * time.Millisecond, time.Hour}} {
			_, c := pair(t, n)
			c.SetReadTimeout(limits[0])
			must(t, c.SetReadDeadline(time.Now().Add(limits[1])))
			expectTimeout(t, c)
		}
	})
}

func TestADeadlineThatMovesWhileAwaitedStillComes(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		for _, first := range []time.Duration{time.Hour, 10 * time.Millisecond} {
			_, c := pair(t, n)
			must(t, c.SetReadDeadline(time.Now().Add(first)))
			resumed := make(chan error, 1)
			c.WhenReadable(func() { resumed <- nil })
			must(t, c.SetReadDeadline(time.Now().Add(30*time.Millisecond)))
			must(t, within(t, func() error { return <-resumed }))
		}
	})
}

func TestWhenReadableSeesWhatCameBeforeIt(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		for _, cause := range []func(peer, c Conn){
			func(peer, c Conn) {
				send(t, peer, "x")
				eventually(t, "data is noticed", func() bool { return !c.Quiet() })
			},
			func(_, c Conn) { must(t, c.Close()) },
			func(_, c Conn) { must(t, c.SetReadDeadline(time.Now().Add(10*time.Millisecond))) },
		} {
			peer, c := pair(t, n)
			cause(peer, c)
			resumed := make(chan error, 1)
			c.WhenReadable(func() { resumed <- nil })
			must(t, within(t, func() error { return <-resumed }))
		}
	})
}

func TestWhenReadableOutlastsAnEarlierReadsPatience(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		_, c := pair(t, n)
		c.SetReadTimeout(time.Millisecond)
		expectTimeout(t, c)
		deadline := time.Now().Add(30 * time.Millisecond)
		must(t, c.SetReadDeadline(deadline))
		early := make(chan bool, 1)
		c.WhenReadable(func() { early <- time.Now().Before(deadline) })
		if <-early {
			t.Error("it resumed with nothing to read")
		}
	})
}

func TestUnreadDataIsNeitherDrainedNorAHangUp(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		a, b := pair(t, n)
		send(t, a, "x")
		eventually(t, "data is noticed", func() bool { return !b.Quiet() })
		if b.Drained() || b.HungUp() {
			t.Errorf("drained: %t, hung up: %t", b.Drained(), b.HungUp())
		}
		if must(t, readByte(b)); !b.Drained() {
			t.Error("not drained after reading everything")
		}
	})
}

func TestAClosedConnectionHasHungUp(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		_, c := pair(t, n)
		must(t, c.Close())
		eventually(t, "the close is noticed", c.HungUp)
		if c.Quiet() {
			t.Error("it is quiet")
		}
	})
}

func TestOpenSocketsCountsDialsAndEachCloseOnce(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		ln := listen(t, n, "127.0.0.1:0")
		before := n.OpenSockets()
		expect := func(want int) {
			t.Helper()
			if got := n.OpenSockets() - before; got != want {
				t.Errorf("%d sockets are open, want %d", got, want)
			}
		}
		a, b := connect(t, n, ln)
		expect(2)
		must(t, a.Close())
		if err := a.Close(); !errors.Is(err, net.ErrClosed) {
			t.Errorf("second close: %v", err)
		}
		b.Abort()
		expect(0)

		n.BeforeDial = func() error {
			expect(descriptorsPerDial)
			return io.ErrNoProgress
		}
		if _, err := n.Dial(ln.Addr().String(), 0, patience); !errors.Is(err, io.ErrNoProgress) {
			t.Errorf("a refused dial: %v", err)
		}
		expect(0)
	})
}

func TestADialHasATimeout(t *testing.T) {
	n := OpenStandard()
	_, err := n.Dial(listen(t, n, "127.0.0.1:0").Addr().String(), 0, -time.Second)
	if timeout, ok := errors.AsType[net.Error](err); !ok || !timeout.Timeout() {
		t.Errorf("got %v", err)
	}
}

func TestLookingAtAConnectionLeavesItsReadAlone(t *testing.T) {
	_, conn := pair(t, OpenStandard())
	c := conn.(*standardConn)
	go readByte(c)
	eventually(t, "the read begins", func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.readers == 1
	})
	if c.HungUp() || c.ahead != nil {
		t.Error("a read-ahead competes with the read")
	}
}

func TestProgressRenewsAStandardWritesPatience(t *testing.T) {
	progress := []int{0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1}
	calls := 0
	written, err := writeWithRetries([]byte("abc"), func([]byte) (int, error) {
		calls++
		return progress[calls-1], os.ErrDeadlineExceeded
	})
	if written != 2 || calls != 12 || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("it wrote %d bytes in %d calls, and ended with %v", written, calls, err)
	}
}
