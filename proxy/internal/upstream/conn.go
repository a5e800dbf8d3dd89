package upstream

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"sluice/proxy/internal/netio"
)

// Conn is a connection from a Pool. End its use with Release or Discard.
type Conn struct {
	net.Conn // TLS, or the socket itself
	// Reused is true if it has carried an earlier request.
	Reused bool
	// Private is true once a user has begun to sign in on it. It never returns to the pool.
	Private bool
	// Self is nil unless it may lead to the gateway itself.
	Self *SelfConn

	socket           netio.Conn
	tls              *tls.Conn
	pool             *Pool
	shard            int
	release, discard func()
	pinned           bool

	renegotiating  *renegotiatingSocket // nil unless the service allows that
	declining      bool                 // it allows none although the service does, and serves one request
	connectTimeout time.Duration
}

const abandonCheck = 500 * time.Millisecond

func (c *Conn) handshake(wait Wait) error {
	if c.pool.tls == nil {
		return nil
	}
	c.startTLS(wait.DeclineRenegotiation)
	start := time.Now()
	_ = c.socket.SetDeadline(start.Add(wait.Step()))
	defer func() { _ = c.socket.SetDeadline(time.Time{}) }()
	result := make(chan error, 1)
	go func() { result <- c.tls.Handshake() }()
	abandoned := false
	for ticks := time.Tick(abandonCheck); ; {
		select {
		case err := <-result:
			if abandoned {
				return ErrAbandoned
			}
			if err != nil {
				return fmt.Errorf("TLS handshake: %w", err)
			}
			return nil
		case <-ticks:
			if wait.Abandoned(time.Since(start)) {
				abandoned = true
				c.Interrupt()
			}
		}
	}
}

// Release returns the connection to its pool. The exchange on it must be complete.
func (c *Conn) Release() {
	pool, shard := c.pool, c.shard
	if c.Private || !c.reusable() {
		c.Discard()
		return
	}
	c.release()
	if pool.retired.Load() {
		pool.DropIdle(shard)
	}
}

// Pin sets a Private connection aside after a complete exchange, or reports that it is unfit for another.
func (c *Conn) Pin() bool {
	if !c.reusable() {
		return false
	}
	c.setPinned(true)
	return true
}

// Unpin readies it for its client's next request, or reports that the upstream has closed or spoken on it.
func (c *Conn) Unpin(stall time.Duration) bool {
	c.setPinned(false)
	c.Reused = true
	c.socket.SetWriteTimeout(stall)
	return c.socket.Quiet()
}

func (c *Conn) setPinned(pinned bool) {
	if pinned && !c.pinned {
		c.pool.pinned.Add(1)
	} else if !pinned && c.pinned {
		c.pool.pinned.Add(-1)
	}
	c.pinned = pinned
}

func (c *Conn) reusable() bool { return !c.declining && c.drained() && c.socket.Quiet() }

// drained reports that TLS holds no record beyond the reply.
func (c *Conn) drained() bool {
	if c.tls == nil {
		return true
	}
	_ = c.socket.SetReadDeadline(longAgo)
	var probe [1]byte
	n, err := c.tls.Read(probe[:])
	_ = c.socket.SetReadDeadline(time.Time{})
	if c.renegotiating != nil && !c.tls.ConnectionState().HandshakeComplete {
		return false
	}
	return n == 0 && errors.Is(err, os.ErrDeadlineExceeded)
}

// Discard closes the connection.
func (c *Conn) Discard() {
	c.setPinned(false)
	c.discard()
}

// Close is for the pool. It sends no TLS alert, and never waits for a peer that has stopped reading.
func (c *Conn) Close() error {
	c.Self.Forget()
	_ = c.socket.SetWriteDeadline(longAgo)
	return c.socket.Close()
}

var longAgo = time.Unix(1, 0)

// Pool is the one that the connection is from.
func (c *Conn) Pool() *Pool { return c.pool }

// Socket returns the socket, or nil if there is TLS on it.
func (c *Conn) Socket() netio.Conn {
	if c.tls != nil {
		return nil
	}
	return c.socket
}

// SetReadTimeout limits the wait in each later Read.
func (c *Conn) SetReadTimeout(limit time.Duration) { c.socket.SetReadTimeout(limit) }

// Interrupt resets the connection from any goroutine, ending all calls on it. Discard must follow.
func (c *Conn) Interrupt() { c.socket.Abort() }

// CloseWrite tells the upstream that nothing more will be sent.
func (c *Conn) CloseWrite() error {
	if c.tls != nil {
		if err := c.tls.CloseWrite(); err != nil {
			return err
		}
	}
	return c.socket.CloseWrite()
}
