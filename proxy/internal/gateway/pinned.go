package gateway

import (
	"slices"
	"sync"
	"sync/atomic"

	"sluice/proxy/internal/upstream"
)

// maxPinned is the most upstream connections that one client connection keeps. The one that has
// been idle longest makes room.
const maxPinned = 4

// pinnedConns are the idle upstream connections that belong to one client connection.
type pinnedConns struct {
	any atomic.Bool // spares all other clients the lock

	mu     sync.Mutex // HTTP/2 has many requests at once, and they may outlast their connection
	conns  []*upstream.Conn
	closed bool
}

// take returns the client's connection to one of the service's instances, or nil.
func (p *pinnedConns) take(service *upstream.Service) *upstream.Conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, conn := range slices.Backward(p.conns) {
		if service.Owns(conn) {
			p.conns = slices.Delete(p.conns, i, i+1)
			p.any.Store(len(p.conns) > 0)
			return conn
		}
	}
	return nil
}

// put keeps a connection whose exchange is complete, if it is fit for another.
func (p *pinnedConns) put(conn *upstream.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || !conn.Pin() {
		conn.Discard()
		return
	}
	if len(p.conns) == maxPinned {
		p.conns[0].Discard()
		p.conns = slices.Delete(p.conns, 0, 1)
	}
	p.conns = append(p.conns, conn)
	p.any.Store(true)
}

func (p *pinnedConns) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		conn.Discard()
	}
	p.conns, p.closed = nil, true
	p.any.Store(false)
}

// Pinned reports that the request may travel, or has travelled, on an upstream connection that a
// user has signed in on.
func (f *flight) Pinned() bool {
	t := &f.trip
	return t.wasPrivate || (t.session != nil && t.session.pinned.any.Load()) || f.x.Request.Header.SignsIn()
}

// sharedClient reports a client connection that may carry several users: a trusted proxy's, or any
// over HTTP/2, which has no authentication of connections. It keeps an upstream connection only
// from a challenge to the next request that signs in.
func (t *trip) sharedClient() bool {
	f := t.flight
	return f.client.session == nil || f.snapshot.trusts(f.x.Peer.Addr())
}

// takePinned returns the client's own connection to the service, and leases its instance; or nil.
func (t *trip) takePinned() *upstream.Conn {
	pinned := &t.session.pinned
	if !pinned.any.Load() || (t.sharedClient() && !t.flight.x.Request.Header.SignsIn()) {
		return nil
	}
	conn := pinned.take(t.service)
	if conn == nil {
		return nil
	}
	if !conn.Unpin(t.flight.snapshot.config.Upstream.StallTimeout) {
		conn.Discard()
		return nil
	}
	t.lease = t.service.LeaseFor(conn, &t.choice)
	return conn
}
