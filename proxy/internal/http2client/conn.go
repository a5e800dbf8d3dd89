package http2client

import (
	"errors"
	"fmt"
	"os"
	"time"

	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

const (
	// maxStreams is the most on one connection, if the server allows that many.
	maxStreams = 250
	// The windows bound what is buffered of a response whose client is slow.
	streamWindow, largeWindow = 64 << 10, 256 << 10
	// checkInterval is how often a connection looks at its timeouts.
	checkInterval = 500 * time.Millisecond

	// gRPC servers drop a client that pings more than three times while they send no response.
	// The third is kept for a new stream.
	pingsPerResponse, slowPingInterval = 2, 6 * time.Minute
)

var errPingTimeout = errors.New("it did not answer a PING")

// conn is a connection to an instance.
type conn struct {
	pool      *upstream.Pool
	socket    netio.Conn
	h2        *http2.Conn
	exclusive bool               // It is for one request at a time.
	self      *upstream.SelfConn // It is nil unless the connection may lead to the gateway itself.

	// These are for the goroutine that reads.
	dialedAt, checkedAt, heardAt, usedAt time.Time
	activity                             http2.Activity // At the last check.
	pingInterval                         time.Duration
	pingedAt                             time.Time
	pingedAfter                          uint32 // The last stream at that time.
	pings                                int    // Since the last frame of a response.
}

func (g *group) connect(d *dial, wait upstream.Wait) (*conn, error) {
	socket, err := g.pool.DialShared(g.shard, d.timeout, upstream.ALPNHTTP2)
	if errors.Is(err, upstream.ErrNotOffered) {
		return nil, fmt.Errorf("%w (%w)", transport.ErrUnsupported, err)
	} else if err != nil {
		return nil, err
	}
	d.connected.Store(true)
	socket.SetWriteTimeout(wait.Stall)
	now := time.Now()
	c := &conn{
		pool: g.pool, socket: socket, exclusive: d.exclusive, self: g.transport.pools.TrackSelf(socket),
		dialedAt: now, checkedAt: now, heardAt: now, usedAt: now, pingInterval: wait.Ping,
	}
	options := http2.Options{
		MaxStreams: maxStreams, StreamWindow: streamWindow, LargeWindow: largeWindow, LargeWindows: maxStreams, LargeAfter: streamWindow,
		Budget: &g.transport.guard.Budget, Share: &g.transport.share, StallTimeout: wait.Stall,
	}
	if d.exclusive || c.self != nil { // The hops of a loop are counted by connection.
		options.MaxStreams = 1
	}
	c.h2 = http2.NewClientConn(socket, options)
	if err := c.awaitSettings(d.timeout); err != nil {
		c.close(err)
		return nil, err
	}
	g.pool.NoteHTTP2()
	return c, nil
}

// awaitSettings finds out, before any request is sent, that the server speaks HTTP/2 and how many streams it takes.
func (c *conn) awaitSettings(timeout time.Duration) error {
	_ = c.socket.SetReadDeadline(time.Now().Add(timeout))
	defer func() { _ = c.socket.SetReadDeadline(time.Time{}) }()
	for {
		quiet, err := c.h2.Receive()
		streams, has := c.h2.HasSettings()
		_, otherBytes := errors.AsType[*http2.ConnError](err)
		switch {
		case otherBytes:
			return fmt.Errorf("it does not speak HTTP/2: %w", transport.ErrUnsupported)
		case quiet:
			return fmt.Errorf("it sent no HTTP/2 settings: %w", os.ErrDeadlineExceeded)
		case err != nil:
			return fmt.Errorf("it does not speak HTTP/2: %v", err) //nolint:errorlint // An io.EOF must not pass for a body's end.
		case c.h2.Activity().PeerGaveError:
			return errors.New("it ended the new HTTP/2 connection with an error")
		case has && c.h2.Activity().Retired:
			return transport.ErrGoneAway
		case has && streams == 0:
			return errors.New("it takes no HTTP/2 streams")
		case has:
			return nil
		}
	}
}

// serve returns nil once the connection is retired and has no streams.
func (c *conn) serve() error {
	interval := min(checkInterval, c.pingInterval/2)
	c.socket.SetReadTimeout(interval)
	for {
		quiet, err := c.h2.Receive()
		if err != nil {
			return err
		}
		now := time.Now()
		if !quiet {
			c.heardAt = now
		}
		if !quiet && now.Sub(c.checkedAt) < interval {
			continue
		}
		if done, err := c.check(now); done {
			return err
		}
	}
}

func (c *conn) check(now time.Time) (done bool, err error) {
	activity := c.h2.Activity()
	if activity.Streams > 0 || activity.LastID != c.activity.LastID {
		c.usedAt = now
	}
	if activity.MessageFrames != c.activity.MessageFrames {
		c.pings = 0
	}
	c.activity = activity
	c.checkedAt = now
	switch {
	case activity.Retired && activity.Streams == 0:
		return true, nil
	case c.pool.Outdated(c.dialedAt):
		c.h2.Retire(false)
	case now.Sub(c.usedAt) >= c.pool.IdleTimeout():
		c.h2.Retire(true)
	}

	if awaitsAnswer := c.pingedAt.After(c.heardAt); awaitsAnswer {
		return now.Sub(c.pingedAt) >= c.pingInterval, errPingTimeout
	}
	if activity.Streams > 0 && c.pingDue(now) {
		c.pings++
		c.pingedAt = now.Add(1) // So that it is after heardAt.
		c.pingedAfter = activity.LastID
		c.h2.Ping()
		if c.pings > pingsPerResponse { // A later stream could not be watched over.
			c.h2.Retire(false)
		}
	}
	return false, nil
}

func (c *conn) pingDue(now time.Time) bool {
	forNewStream := c.pings == pingsPerResponse && c.activity.LastID != c.pingedAfter
	allowed := c.pings < pingsPerResponse || forNewStream || now.Sub(c.pingedAt) >= slowPingInterval
	return allowed && now.Sub(c.heardAt) >= c.pingInterval
}

func (c *conn) close(cause error) {
	if cause == nil {
		c.h2.StopAccepting()
	}
	c.h2.Fail(cause)
	c.self.Forget()
	c.h2.Flush()
	_ = c.socket.Close()
}
