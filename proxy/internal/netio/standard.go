package netio

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// standard is the driver for systems without epoll. It uses nothing but package net, so it is
// built and tested on Linux too.
type standard struct{ open *atomic.Int32 }

// OpenStandard starts the network that Open gives where there is no epoll.
func OpenStandard() *Network {
	return &Network{driver: standard{new(atomic.Int32)}, mode: Poll, shards: 1}
}

func (d standard) listener(ln *net.TCPListener) (Listener, error) {
	return standardListener{ln, d}, nil
}

func (d standard) dial(dialer *net.Dialer, address string, _, _ int) (Conn, error) {
	c, err := dialTCP(dialer, address)
	if err != nil {
		return nil, err
	}
	return d.adopt(c), nil
}

func (d standard) sockets() int { return int(d.open.Load()) }

func (standard) pipe(int) Pipe { return nil }

func (standard) batchAlways() {}

func (standard) watchTraffic(func(int64)) {}

func (standard) limitBuffers(BufferLimits) {}

func (standard) reservedBytes() int64 { return 0 }

func (standard) abortStalled(int) int { return 0 }

func (standard) close() {}

type standardListener struct {
	*net.TCPListener
	driver standard
}

func (l standardListener) Accept() (Conn, error) {
	c, err := l.AcceptTCP()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		_ = l.Close()
		err = net.ErrClosed
	}
	if err != nil {
		return nil, err
	}
	return l.driver.adopt(c), nil
}

// Stop leaves a moment for the queue, since package net cannot say whether it is empty.
func (l standardListener) Stop() { _ = l.SetDeadline(time.Now().Add(50 * time.Millisecond)) }

// standardConn learns what its peer has done by reading one byte ahead, in the background.
type standardConn struct {
	net.Conn
	tcp  *net.TCPConn
	open *atomic.Int32 // the driver's count

	mu      sync.Mutex
	in, out limits     // a read-ahead that nobody waits for runs without any
	reset   error      // a write's, since the system tells of a reset only once
	readers int        // calls of Read in progress
	ahead   *readAhead // nil unless one is running, or has a result that nobody took yet
}

type readAhead struct {
	done chan struct{}
	data [1]byte
	n    int
	err  error
}

func (d standard) adopt(c *net.TCPConn) *standardConn {
	d.open.Add(1)
	return &standardConn{Conn: c, tcp: c, open: d.open}
}

type limits struct {
	timeout             time.Duration
	deadline, timeoutAt time.Time
}

// begin starts a wait, and returns when it must end.
func (l *limits) begin() time.Time {
	if l.timeoutAt = (time.Time{}); l.timeout != 0 {
		l.timeoutAt = time.Now().Add(l.timeout)
	}
	return l.due()
}

func (l *limits) due() time.Time {
	if l.deadline.IsZero() || (!l.timeoutAt.IsZero() && l.timeoutAt.Before(l.deadline)) {
		return l.timeoutAt
	}
	return l.deadline
}

func (c *standardConn) Write(p []byte) (int, error) {
	written, err := writeWithRetries(p, c.writeOnce)
	if errors.Is(err, syscall.ECONNRESET) {
		c.mu.Lock()
		c.reset = err
		c.mu.Unlock()
	}
	return written, err
}

// writeOnce waits for one part of the timeout.
func (c *standardConn) writeOnce(p []byte) (int, error) {
	c.mu.Lock()
	_ = c.tcp.SetWriteDeadline(c.out.begin())
	c.mu.Unlock()
	return c.tcp.Write(p)
}

// writeWithRetries gives up after timeoutParts timeouts in a row without progress.
func writeWithRetries(p []byte, write func([]byte) (int, error)) (written int, err error) {
	for stalls := 0; stalls < timeoutParts; {
		var n int
		n, err = write(p[written:])
		written += n
		switch {
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return written, err
		case n > 0:
			stalls = 0
		default:
			stalls++
		}
	}
	return written, err
}

func (c *standardConn) Read(p []byte) (_ int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.mu.Lock()
	ahead := c.ahead
	c.ahead = nil
	c.readers++
	_ = c.tcp.SetReadDeadline(c.in.begin())
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		if c.readers--; errors.Is(err, io.EOF) && c.reset != nil {
			err = c.reset
		}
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

// Drained knows only of bytes that a read-ahead has found.
func (c *standardConn) Drained() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ahead == nil || !c.ahead.finished() || c.ahead.n == 0
}

func (*standardConn) Sending() bool { return false }

func (c *standardConn) HungUp() bool {
	result := c.heard()
	return result != nil && result.err != nil
}

func (c *standardConn) WhenReadable(resume func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.in.timeoutAt = time.Time{}
	c.lookAhead(c.in.due())
	done := c.ahead.done
	go func() {
		<-done
		resume()
	}()
}

func (c *standardConn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.in.deadline = t
	return c.tcp.SetReadDeadline(c.in.due())
}

func (c *standardConn) SetWriteDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.out.deadline = t
	return c.tcp.SetWriteDeadline(c.out.due())
}

func (c *standardConn) SetReadTimeout(limit time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.in.timeout = limit
}

func (c *standardConn) SetWriteTimeout(limit time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.out.timeout = limit / timeoutParts
}

func (c *standardConn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *standardConn) CloseWrite() error { return c.tcp.CloseWrite() }

func (c *standardConn) Abort() {
	_ = c.tcp.SetLinger(0)
	_ = c.Close()
}

func (c *standardConn) Close() error {
	err := c.tcp.Close()
	if !errors.Is(err, net.ErrClosed) {
		c.open.Add(-1)
	}
	return err
}

func (c *standardConn) Peer() netip.AddrPort { return peerOf(c.tcp) }

func (*standardConn) Go(task func())           { go task() }
func (*standardConn) GoAfterRound(task func()) { go task() }
func (*standardConn) ExtendRound()             {}
func (*standardConn) SetBatching(bool)         {}

func (c *standardConn) QuietNow() bool { return c.Quiet() }

func (*standardConn) WasReset() bool { return false }

func (c *standardConn) Shard() int { return 0 }
