package netio

import (
	"io"
	"testing"

	"golang.org/x/sys/unix"
)

func option(t *testing.T, c Conn, name int) int {
	t.Helper()
	value, err := unix.GetsockoptInt(int(c.(*socket).fd), unix.SOL_SOCKET, name)
	must(t, err)
	return value
}

func TestALimitOnBuffersReachesPresentAndFutureConnections(t *testing.T) {
	const size = 40 << 10
	n := open(t, Poll, 2)
	a, b := pair(t, n)
	n.LimitBuffers(size)
	c, d := pair(t, n)
	for i, conn := range []Conn{a, b, c, d} {
		if in, out := option(t, conn, unix.SO_RCVBUF), option(t, conn, unix.SO_SNDBUF); in != size || out != size {
			t.Errorf("connection %d has buffers of %d and %d", i, in, out)
		}
	}
	n.LimitBuffers(0)
	if e, _ := pair(t, n); option(t, e, unix.SO_RCVBUF) == size {
		t.Error("a new connection is still limited")
	}
	if locks, err := unix.GetsockoptInt(int(a.(*socket).fd), unix.SOL_SOCKET, unix.SO_BUF_LOCK); err == nil && locks != 0 {
		t.Error("the kernel may not tune the buffers again")
	}
}

func TestEveryKindOfTrafficIsReported(t *testing.T) {
	n := open(t, Poll, 1)
	a, b := pair(t, n)
	var reported int64
	n.WatchTraffic(func(bytes int64) {
		reported += bytes
		n.LimitBuffers(0) // which locks the socket that reports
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
