package http2server

import (
	"errors"
	"sync/atomic"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/overload"
)

const (
	// checkInterval is how often a quiet connection looks at its timeouts and at a drain. Without
	// streams, it then gives up its worker and buffers.
	checkInterval = 250 * time.Millisecond
	// shutdownCheckInterval takes its place once the connection is about to end.
	shutdownCheckInterval = 20 * time.Millisecond
	// pingTimeout is how long a shutdown waits for the requests that are on their way.
	pingTimeout = time.Second
	// MaxRefusals bounds a connection's 503s for lack of memory that are under way. More streams are reset.
	MaxRefusals = 8
)

var errSlowFrame = &http2.ConnError{Code: http2.EnhanceYourCalm, Reason: "a frame or a header block did not arrive in time"}

type phase uint8

const (
	serving    phase = iota
	announcing       // The first GOAWAY is out.
	finishing        // So is the second.
)

// conn is one client's connection.
type conn struct {
	server *Server
	socket *listener.Conn
	h2     *http2.Conn

	refusals atomic.Int32
	// lastEnded is when the connection last became idle, since epoch. It is 0 before the first request.
	lastEnded atomic.Int64

	// These are for the goroutine that reads.
	phase           phase
	announcedAt     time.Time
	incomplete      uint64 // The number of the frame that has arrived in part.
	incompleteSince time.Time
}

var epoch = time.Now()

// serve reads frames until the connection ends or can be parked.
func (c *conn) serve() (action listener.Action) {
	defer func() {
		if value := recover(); value != nil {
			c.socket.LogPanic(value)
			c.h2.Close(nil)
			action = listener.Abort
		}
	}()
	c.socket.SetReadTimeout(checkInterval)
	for {
		quiet, err := c.h2.Receive()
		if err == nil {
			err = c.checkIncomplete()
		}
		if err != nil {
			return c.close(err)
		}
		if c.phase != serving || c.socket.Draining() || c.idleExpired() {
			if c.advanceShutdown() {
				return c.close(nil)
			}
		}
		if quiet && c.phase == serving && c.incompleteSince.IsZero() && c.h2.Idle() {
			c.updateIdleTime()
			c.h2.ReleaseInput()
			return listener.Park
		}
	}
}

// checkIncomplete gives each frame and header block the stall timeout to arrive, however slowly its bytes come.
func (c *conn) checkIncomplete() error {
	number, incomplete := c.h2.Incomplete()
	switch {
	case !incomplete:
		c.incompleteSince = time.Time{}
	case c.incompleteSince.IsZero() || number != c.incomplete:
		c.incomplete = number
		c.incompleteSince = time.Now()
	case time.Since(c.incompleteSince) >= c.settings().StallTimeout:
		return errSlowFrame
	}
	return nil
}

func (c *conn) settings() *conf.Server {
	config, _ := c.server.pipeline.Current()
	return &config.Server
}

// idleExpired counts from the last request. Other frames, such as PING, keep no connection open.
func (c *conn) idleExpired() bool {
	if !c.h2.Unused() {
		return false
	}
	c.updateIdleTime()
	return c.socket.IdleExpired()
}

func (c *conn) updateIdleTime() {
	if ended := c.lastEnded.Load(); ended != 0 {
		c.socket.RequestEnded(epoch.Add(time.Duration(ended)), c.settings().IdleTimeout)
	}
}

// advanceShutdown sends the two GOAWAYs in their time, and reports whether the connection is done.
func (c *conn) advanceShutdown() (done bool) {
	if c.phase == serving {
		if c.h2.Unused() && !c.idleExpired() { // A drain spares a connection that has yet to send its first request.
			return false
		}
		c.phase = announcing
		c.announcedAt = time.Now()
		c.h2.AnnounceShutdown()
		c.socket.SetReadTimeout(shutdownCheckInterval)
	}
	if c.phase == announcing && (c.h2.PingAnswered() || time.Since(c.announcedAt) >= pingTimeout) {
		c.phase = finishing
		c.h2.StopAccepting()
	}
	return c.phase == finishing && c.h2.Unused()
}

func (c *conn) close(cause error) listener.Action {
	_, goAway := errors.AsType[*http2.ConnError](cause)
	switch written := c.h2.Close(cause); {
	case !written:
		return listener.Abort
	case cause == nil || goAway:
		return listener.CloseLingering
	}
	return listener.Close
}

// Accept implements http2.Handler.
func (c *conn) Accept(request *http2.HeaderBlock) *http2.Stream {
	refusedAt := overload.CriticalPressure
	if !request.EndsStream {
		refusedAt = overload.HighPressure
	}
	if !c.socket.MarkBusy() {
		return nil
	}
	admitted := c.server.guard.Admit(overload.WorkCost, refusedAt)
	if !admitted && c.refusals.Add(1) > MaxRefusals {
		c.refusals.Add(-1)
		return nil
	}
	client := c.server.clients.Get().(*client)
	client.conn = c
	client.block = request
	client.admitted = admitted
	return &client.stream
}

// Idle implements http2.Handler.
func (c *conn) Idle() {
	now := time.Now()
	c.lastEnded.Store(int64(now.Sub(epoch)))
	c.socket.MarkIdle(now)
}
