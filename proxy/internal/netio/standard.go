package netio

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"
)

// standard is the driver for systems without epoll. It uses nothing but package net, so it is
// built and tested on Linux too.
type standard struct{}

func openStandard() *Network { return &Network{driver: standard{}, mode: Poll, shards: 1} }

func (standard) listener(ln *net.TCPListener) (Listener, error) { return standardListener{ln}, nil }

func (standard) conn(c *net.TCPConn, _ int) (Conn, error) { return newStandardConn(c), nil }

func (standard) close() {}

type standardListener struct{ *net.TCPListener }

func (l standardListener) Accept() (Conn, error) {
	c, err := l.AcceptTCP()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		_ = l.Close()
		err = net.ErrClosed
	}
	if err != nil {
		return nil, err
	}
	return newStandardConn(c), nil
}

// Stop leaves a moment for the queue, since package net cannot say whether it is empty.
func (l standardListener) Stop() { _ = l.SetDeadline(time.Now().Add(50 * time.Millisecond)) }

// standardConn learns what its peer has done by reading one byte ahead, in the background.
type standardConn struct {
	net.Conn
	tcp *net.TCPConn

	mu       sync.Mutex
	deadline time.Time  // for reads; a read-ahead that nobody waits for runs without it
	readers  int        // calls of Read in progress
	ahead    *readAhead // nil unless one is running, or has a result that nobody took yet
}

type readAhead struct {
	done chan struct{}
	data [1]byte
	n    int
	err  error
}

func newStandardConn(c *net.TCPConn) *standardConn { return &standardConn{Conn: c, tcp: c} }

func (c *standardConn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.mu.Lock()
	ahead := c.ahead
	c.ahead = nil
	c.readers++
	_ = c.tcp.SetReadDeadline(c.deadline)
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		c.readers--
		c.mu.Unlock()
	}()

	if ahead != nil {
		<-ahead.done
		if !errors.Is(ahead.err, os.ErrDeadlineExceeded) {
			return copy(p, ahead.data[:ahead.n]), ahead.err
		}
	}
	return c.tcp.Read(p)
}

// lookAhead starts a read-ahead unless one is there or a Read is in progress. c.mu is held.
func (c *standardConn) lookAhead(deadline time.Time) {
	if c.readers > 0 {
		return
	}
	_ = c.tcp.SetReadDeadline(deadline)
	if c.ahead != nil && (!c.ahead.finished() || !errors.Is(c.ahead.err, os.ErrDeadlineExceeded)) {
		return
	}
	ahead := &readAhead{done: make(chan struct{})}
	c.ahead = ahead
	go func() {
		ahead.n, ahead.err = c.tcp.Read(ahead.data[:])
		close(ahead.done)
	}()
}

func (a *readAhead) finished() bool {
	select {
	case <-a.done:
		return true
	default:
		return false
	}
}

// heard returns the read-ahead's result, or nil while there is none.
func (c *standardConn) heard() *readAhead {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lookAhead(time.Time{})
	if c.ahead == nil || !c.ahead.finished() {
		return nil
	}
	return c.ahead
}

func (c *standardConn) Quiet() bool { return c.heard() == nil }

func (c *standardConn) HungUp() bool {
	result := c.heard()
	return result != nil && result.err != nil
}

func (c *standardConn) WhenReadable(resume func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lookAhead(c.deadline)
	done := c.ahead.done
	go func() {
		<-done
		resume()
	}()
}

func (c *standardConn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.deadline = t
	return c.tcp.SetReadDeadline(t)
}

func (c *standardConn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *standardConn) CloseWrite() error { return c.tcp.CloseWrite() }

func (c *standardConn) Abort() {
	_ = c.tcp.SetLinger(0)
	_ = c.tcp.Close()
}

func (c *standardConn) Peer() netip.AddrPort { return peerOf(c.tcp) }

func (c *standardConn) Shard() int { return 0 }
