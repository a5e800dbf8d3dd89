package upstream

import (
	"slices"
	"sync"
	"sync/atomic"
)

// MaxPinned is the most upstream connections that one client connection keeps. The one that has
// been idle longest makes room.
const MaxPinned = 4

// PinnedConns are the idle upstream connections that belong to one client connection.
type PinnedConns struct {
	any atomic.Bool // spares all other clients the lock

	mu     sync.Mutex // HTTP/2 has many requests at once, and they may outlast their connection
	conns  []*Conn
	closed bool
}

// Any reports whether there is one.
func (p *PinnedConns) Any() bool { return p.any.Load() }

// Take returns the client's connection to one of the service's instances, or nil.
func (p *PinnedConns) Take(service *Service) *Conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, conn := range slices.Backward(p.conns) {
		if service.memberOf(conn.pool) != nil {
			p.conns = slices.Delete(p.conns, i, i+1)
			p.any.Store(len(p.conns) > 0)
			return conn
		}
	}
	return nil
}

// Put keeps a connection whose exchange is complete, if it is fit for another.
func (p *PinnedConns) Put(conn *Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || !conn.Pin() {
		conn.Discard()
		return
	}
	if len(p.conns) == MaxPinned {
		p.conns[0].Discard()
		p.conns = slices.Delete(p.conns, 0, 1)
	}
	p.conns = append(p.conns, conn)
	p.any.Store(true)
}

// Close discards them, and all that are put later.
func (p *PinnedConns) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		conn.Discard()
	}
	p.conns = nil
	p.closed = true
	p.any.Store(false)
}
