package http2server

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/listener"
)

const (
	maxStreams = 250
	// The windows bound what a connection holds of uploads that their upstreams have yet to take.
	streamWindow, connectionWindow = 1 << 20, 4 << 20
	// maxDecodedHead is where net/http ends the whole connection. It is well above our own limit, so
	// that a request with too many cookies gets a 431 and costs no other stream.
	maxDecodedHead = 4 * http1.MaxHead
)

// conn is a connection that speaks HTTP/2. net/http runs the protocol, with a server for each
// connection so that it has the settings of its time.
type conn struct {
	server    *Server
	client    *listener.Conn
	tls       *tls.Conn
	closed    <-chan struct{} // net/http has closed it.
	http      http.Server
	handedOut bool

	running  atomic.Int64  // handlers
	served   atomic.Uint64 // by them
	refusing atomic.Int64  // handlers that are sending a refusal
	memory   connMemory
}

var quietLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)

// stateChanged lets the connection be evicted while it has no stream.
func (c *conn) stateChanged(_ net.Conn, state http.ConnState) {
	const lastFrames = 50 * time.Millisecond // net/http may have yet to flush them
	switch state {
	case http.StateActive:
		c.client.MarkBusy()
	case http.StateIdle:
		c.client.MarkIdle(time.Now().Add(lastFrames))
	}
}

// awaitHandlers keeps a shutdown waiting for requests that have yet to notice their connection's end.
func (c *conn) awaitHandlers() {
	for c.running.Load() > 0 {
		time.Sleep(10 * time.Millisecond)
	}
}

// await watches over the connection. It keeps the idle time itself, since net/http's timer would
// hold a connection's buffers for that long after the client has vanished. A client can also stall a
// response whose handler has returned, by leaving it no window; that is ended a stall timeout later.
func (c *conn) await(idle, stall time.Duration) listener.Action {
	step := idle / 8
	ticks, drain := time.Tick(step), c.client.DrainBegun()
	var again <-chan time.Time
	var quiet time.Duration
	for served := c.served.Load(); ; {
		select {
		case <-c.closed:
			return listener.Close
		case <-ticks:
			quiet += step
			if c.running.Load() > 0 || c.served.Load() != served {
				served = c.served.Load()
				quiet = 0
			}
			if quiet >= idle+stall {
				return listener.Abort
			} else if quiet < idle {
				continue
			}
		case <-drain:
			drain = nil
			again = time.Tick(listener.DrainWait) // A connection that is only starting misses the first
		case <-again:
		}
		if quiet < idle && c.running.Load() == 0 && c.served.Load() == 0 && c.client.DrainGrace() > 0 {
			continue
		}
		ended, cancel := context.WithCancel(context.Background())
		cancel()
		_ = c.http.Shutdown(ended) // sends GOAWAY
	}
}

// Accept hands out the one connection.
func (c *conn) Accept() (net.Conn, error) {
	if c.handedOut {
		return nil, net.ErrClosed
	}
	c.handedOut = true
	return c.tls, nil
}

func (c *conn) Close() error   { return nil }
func (c *conn) Addr() net.Addr { return c.client.LocalAddr() }

func (c *conn) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	growStack(0)
	c.running.Add(1)
	defer c.running.Add(-1)
	defer c.served.Add(1)
	if c.client.Evicted() || !c.serveStream(w, r) {
		panic(http.ErrAbortHandler) // resets the stream, so that a cut response never looks whole
	}
}

// growStack makes a handler's new goroutine take the stack that it will need in one step, while
// there are few frames to move.
//
//go:noinline
func growStack(i int) byte {
	var room [6 << 10]byte
	return room[i]
}
