// Package listener accepts clients' connections, reads their PROXY header, does their TLS, and
// hands them to a Protocol. It keeps them while they are idle, within the limits on connections.
package listener

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/logthrottle"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/overload"
)

// Protocol speaks to clients.
type Protocol interface {
	// Serve runs on a worker of the connection's shard, once there is something to read. It returns
	// when the connection is idle or over.
	Serve(*Conn) Action
}

// Refuser is a Protocol that can tell a client why it is not served, without reading from it.
type Refuser interface {
	Refuse(conn *Conn, cause error)
}

// Registration makes a Protocol available.
type Registration struct {
	Protocol
	// ALPN is its name in a TLS handshake.
	ALPN string
	// Preface, if not empty, is how a client starts it on a plain connection. See Conn.Switch.
	Preface string
	// Offered says whether the settings allow it. Nil means always.
	Offered func(settings *conf.Server, secure bool) bool
}

func (r *Registration) offered(settings *conf.Server, secure bool) bool {
	return r.Offered == nil || r.Offered(settings, secure)
}

// Options are what a Server works with.
type Options struct {
	Network *netio.Network
	Guard   *overload.Guard
	// Protocols are in the order of preference. The last is also for plain connections, and for TLS without ALPN.
	Protocols []Registration
	// CloseIdleUpstreams frees descriptors.
	CloseIdleUpstreams func()
	Log                *slog.Logger
	Warnings           *logthrottle.Logger
}

// Server has a gateway's listeners and their connections. Apply must come before Serve.
type Server struct {
	Options
	settings    atomic.Pointer[settings]
	listeners   []listener
	handshakes  *tls.Config // It has the ticket keys, and leaves the rest to that of the settings.
	shards      []connSet
	table       connTable
	acceptPause func() time.Duration
	// handshakeLog is one of its own, so that scanners cannot crowd out the other warnings.
	handshakeLog *logthrottle.Logger

	draining  atomic.Bool
	accepting sync.WaitGroup
	serving   sync.WaitGroup

	connections, refusing              atomic.Int64
	refused, evicted, failedHandshakes atomic.Uint64
}

type settings struct {
	*conf.Server
	limits Limits
	tls    *tls.Config // It is nil if there never was a TLS listener.
}

type listener struct {
	netio.Listener
	tls bool
}

// NewServer returns a server without listeners.
func NewServer(options Options) *Server {
	s := &Server{
		Options:      options,
		shards:       make([]connSet, options.Network.Shards()),
		handshakeLog: logthrottle.New(options.Log),
		acceptPause:  options.Guard.AcceptPause,
	}
	s.settings.Store(new(settings))
	s.handshakes = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		return s.settings.Load().tls, nil
	}}
	return s
}

// Apply sets what new connections get. Calls must not overlap.
func (s *Server) Apply(config *conf.Server, limits Limits) {
	s.settings.Store(&settings{Server: config, limits: limits, tls: s.nextTLS(config)})
}

// Limits are those of the latest Apply.
func (s *Server) Limits() Limits { return s.settings.Load().limits }

// Listen opens a listener, and returns its address.
func (s *Server) Listen(address string, secure bool) (*net.TCPAddr, error) {
	ln, err := s.Network.Listen(address)
	if err != nil {
		return nil, err
	}
	s.listeners = append(s.listeners, listener{ln, secure})
	return ln.Addr().(*net.TCPAddr), nil
}

// Serve begins to accept on all listeners, and returns.
func (s *Server) Serve() {
	choice := []any{"io", s.Network.Mode(), "shards", s.Network.Shards()}
	if reason := s.Network.Fallback(); reason != nil {
		choice = append(choice, "fallback", reason)
	}
	for _, ln := range s.listeners {
		s.Log.Info("listening", append([]any{"address", ln.Addr().String(), "tls", ln.tls}, choice...)...)
		s.accepting.Go(func() { s.accept(ln) })
	}
}

// Count is the number of connections that are being served.
func (s *Server) Count() int64 { return s.connections.Load() }

// accept outlasts every error but its listener's end. Out of descriptors, it waits for some to be
// freed while clients queue in the kernel.
func (s *Server) accept(ln listener) {
	const shortestPause, longestPause = 5 * time.Millisecond, 250 * time.Millisecond
	for pause := shortestPause; ; {
		socket, err := ln.Accept()
		switch {
		case err == nil:
			pause = shortestPause
			s.admit(socket, ln.tls)
			time.Sleep(s.acceptPause())
		case errors.Is(err, net.ErrClosed) || s.Draining():
			_ = ln.Close()
			return
		default:
			s.Warnings.Warn("cannot accept a connection; trying again", "cause", err)
			time.Sleep(pause)
			pause = min(2*pause, longestPause)
		}
	}
}

// Draining is true once Drain or Close has been called.
func (s *Server) Draining() bool { return s.draining.Load() }

// Drain stops accepting and returns once the requests in progress have ended, the drain timeout
// has passed, or hurry is closed. Call Close afterwards.
func (s *Server) Drain(hurry <-chan struct{}) {
	s.draining.Store(true)
	for _, ln := range s.listeners {
		ln.Stop()
	}
	s.accepting.Wait()
	for i := range s.shards {
		s.shards[i].shortenIdleWaits()
	}
	if !s.awaitConns(hurry, s.settings.Load().DrainTimeout) {
		s.Log.Warn("cutting the connections that are still open", "count", s.Count())
	}
}

// awaitConns reports whether they all ended in time.
func (s *Server) awaitConns(hurry <-chan struct{}, limit time.Duration) bool {
	ended := make(chan struct{})
	go func() {
		s.serving.Wait()
		close(ended)
	}()
	select {
	case <-ended:
		return true
	case <-hurry:
	case <-time.After(limit):
	}
	return false
}

// closeTimeout is long enough for a request whose connection was cut to notice, and to be logged.
const closeTimeout = downstream.PollInterval + 200*time.Millisecond

// Close cuts every connection.
func (s *Server) Close() {
	s.draining.Store(true)
	for _, ln := range s.listeners {
		_ = ln.Close()
	}
	s.accepting.Wait()
	for _, c := range s.Conns() {
		c.socket.Abort()
	}
	s.awaitConns(nil, closeTimeout)
}

// Conns returns the open connections.
func (s *Server) Conns() (all []*Conn) {
	for i := range s.shards {
		all = s.shards[i].appendTo(all)
	}
	return all
}
