package upstream

import (
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"sluice/proxy/internal/netio"
)

// ALPNHTTP2 is HTTP/2's name in a TLS handshake.
const ALPNHTTP2 = "h2"

// ErrNotOffered means that the server has not agreed to the protocol in the TLS handshake.
var ErrNotOffered = errors.New("it does not offer the protocol")

// SharedConns are a transport's connections to one instance from one shard, each for many requests at once.
type SharedConns interface {
	DropIdle()
	AddUsage(*Usage)
}

// Shared returns the shard's shared connections, and makes them on first use.
func (p *Pool) Shared(shard int, create func(*Pool, int) SharedConns) SharedConns {
	slot := &p.shared[shard]
	if slot.Load() == nil {
		slot.CompareAndSwap(nil, new(create(p, shard)))
	}
	return *slot.Load()
}

// NoteHTTP2 tells that the instance has spoken HTTP/2.
func (p *Pool) NoteHTTP2() { p.spokeHTTP2.Store(true) }

// SpokeHTTP2 reports whether it ever has.
func (p *Pool) SpokeHTTP2() bool { return p.spokeHTTP2.Load() }

// IdleTimeout is how long a connection may stay without a request.
func (p *Pool) IdleTimeout() time.Duration { return p.key.idleTimeout }

// Outdated reports that a connection from that time is to take no more requests: the instance's name
// is due to be resolved again, or no route needs the pool.
func (p *Pool) Outdated(dialed time.Time) bool {
	return p.retired.Load() || (p.key.maxAge != 0 && time.Since(dialed) >= p.key.maxAge)
}

// tlsFor returns nil for an instance without TLS.
func (p *Pool) tlsFor(alpn string) *tls.Config {
	config := p.tls.Clone()
	if config != nil {
		config.NextProtos = []string{alpn}
		config.Renegotiation = tls.RenegotiateNever
	}
	return config
}

// DialShared makes a connection that the caller keeps and closes. With TLS, the server must agree to the protocol.
func (p *Pool) DialShared(shard int, timeout time.Duration, alpn string) (netio.Conn, error) {
	socket, err := p.dialSocket(shard, timeout)
	if err != nil || p.tls == nil {
		return socket, err
	}
	secure := tls.Client(socket, p.tlsFor(alpn))
	_ = socket.SetDeadline(time.Now().Add(timeout))
	err = secure.Handshake()
	_ = socket.SetDeadline(time.Time{})
	if (err == nil && secure.ConnectionState().NegotiatedProtocol != alpn) || hasAlert(err, "remote error", alertNoApplicationProtocol) {
		err = fmt.Errorf("%w: %s", ErrNotOffered, alpn)
	}
	if err != nil {
		p.connectErrors.Add(1)
		socket.Abort()
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return tlsSocket{socket, secure}, nil
}

// tlsSocket reads and writes through TLS, and leaves the rest to the socket.
type tlsSocket struct {
	netio.Conn
	tls *tls.Conn
}

func (s tlsSocket) Read(p []byte) (int, error)  { return s.tls.Read(p) }
func (s tlsSocket) Write(p []byte) (int, error) { return s.tls.Write(p) }
