package gateway

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"sluice/proxy/internal/http1"
)

const (
	maxStreams = 250
	// The windows bound what a connection holds of uploads that their upstreams have yet to take.
	streamWindow, connectionWindow = 1 << 20, 4 << 20
	// maxDecodedHead is where net/http ends the whole connection. It is well above our own limit, so
	// that a request with too many cookies gets a 431 and costs no other stream.
	maxDecodedHead = 4 * http1.MaxHead
)

// multiplex is a connection that speaks HTTP/2. net/http runs the protocol, with a server for each
// connection so that it has the settings of its time.
type multiplex struct {
	session   *session
	server    http.Server
	handedOut bool

	running  atomic.Int64  // handlers
	served   atomic.Uint64 // by them
	refusing atomic.Int64  // handlers that are sending a refusal
	memory   h2Memory
}

var quietLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)

// serveHTTP2 returns once the connection is over.
func (s *session) serveHTTP2() {
	settings := &s.gateway.snapshot.Load().config.Server
	s.socket.SetRelayed()
	s.secure.transport.overload = &s.gateway.overload
	m := &multiplex{session: s}
	m.server = http.Server{
		Handler:                      m,
		ConnState:                    m.stateChanged,
		MaxHeaderBytes:               maxDecodedHead,
		ErrorLog:                     quietLog, // of clients' protocol errors, which they are told of
		DisableGeneralOptionsHandler: true,
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: maxStreams, MaxReadFrameSize: 64 << 10,
			MaxReceiveBufferPerStream: streamWindow, MaxReceiveBufferPerConnection: connectionWindow,
		},
	}
	_ = m.server.Serve(m) // it starts on the connection, and returns
	s.next = m.await(settings.IdleTimeout, settings.StallTimeout)
	if m.running.Load() > 0 {
		s.gateway.serving.Go(m.awaitHandlers)
	}
}

// stateChanged lets the connection be evicted while it has no stream.
func (m *multiplex) stateChanged(_ net.Conn, state http.ConnState) {
	const lastFrames = 50 * time.Millisecond // net/http may have yet to flush them
	switch state {
	case http.StateActive:
		m.session.markBusy()
	case http.StateIdle:
		m.session.markIdle(time.Now().Add(lastFrames))
	}
}

// awaitHandlers keeps a shutdown waiting for requests that have yet to notice their connection's end.
func (m *multiplex) awaitHandlers() {
	for m.running.Load() > 0 {
		time.Sleep(10 * time.Millisecond)
	}
}

// await watches over the connection. It keeps the idle time itself, since net/http's timer would
// hold a connection's buffers for that long after the client has vanished. A client can also stall a
// reply whose handler has returned, by leaving it no window; that is ended a stall timeout later.
func (m *multiplex) await(idle, stall time.Duration) sequel {
	step := idle / 8
	ticks, drain := time.Tick(step), m.session.gateway.drainBegun
	var again <-chan time.Time
	var quiet time.Duration
	for served := m.served.Load(); ; {
		select {
		case <-m.session.secure.transport.closed:
			return closeNow
		case <-ticks:
			if quiet += step; m.running.Load() > 0 || m.served.Load() != served {
				served, quiet = m.served.Load(), 0
			}
			if quiet >= idle+stall {
				return abort
			} else if quiet < idle {
				continue
			}
		case <-drain:
			drain, again = nil, time.Tick(parkAfter) // a connection that is only starting misses the first
		case <-again:
		}
		if quiet < idle && m.running.Load() == 0 && m.served.Load() == 0 && m.session.grace() > 0 {
			continue
		}
		ended, cancel := context.WithCancel(context.Background())
		cancel()
		_ = m.server.Shutdown(ended) // sends GOAWAY
	}
}

// Accept hands out the one connection.
func (m *multiplex) Accept() (net.Conn, error) {
	if m.handedOut {
		return nil, net.ErrClosed
	}
	m.handedOut = true
	return m.session.secure.tls, nil
}

func (m *multiplex) Close() error   { return nil }
func (m *multiplex) Addr() net.Addr { return m.session.socket.LocalAddr() }

func (m *multiplex) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	growStack(0)
	m.running.Add(1)
	defer m.running.Add(-1)
	defer m.served.Add(1)
	if m.session.tracked.state.Load() == stateEvicted || !m.serveStream(w, r) {
		panic(http.ErrAbortHandler) // resets the stream, so that a cut reply never looks whole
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
