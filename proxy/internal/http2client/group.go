package http2client

import (
	"slices"
	"sync"
	"time"

	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

// group is one shard's connections to one instance.
type group struct {
	transport *Transport
	pool      *upstream.Pool
	shard     int

	mu      sync.Mutex
	conns   []*conn
	dialing *dial // One shared connection at a time, since it will have room for most who wait.
}

type dial struct {
	done      chan struct{}
	exclusive bool
	err       error
}

// reserve attaches the stream to the first connection that has room, so that the later ones can run idle.
func (g *group) reserve(s *http2.Stream, wait upstream.Wait, exclusive bool) (c *conn, reused bool, err error) {
	c, pending := g.reserveOrDial(s, wait, exclusive)
	if c != nil {
		return c, true, nil
	}
	limit := 3 * wait.Connect // A dial has the timeout for TCP, for TLS and for the settings.
	if wait.Connect < wait.SharedConnect {
		limit = wait.Connect // That is all the time that the request has left.
	}
	start, timeout := time.Now(), time.After(limit)
	timeoutErr := transport.ErrStillDialing
	for checks := time.Tick(downstream.PollInterval); c == nil; {
		select {
		case <-pending.done:
			if pending.err != nil {
				return nil, false, pending.err
			}
			timeoutErr = transport.ErrNoRoom
			c, pending = g.reserveOrDial(s, wait, exclusive)
		case <-checks:
			if wait.Abandoned(time.Since(start)) {
				return nil, false, upstream.ErrAbandoned
			}
		case <-timeout:
			return nil, false, timeoutErr
		}
	}
	return c, false, nil
}

func (g *group) reserveOrDial(s *http2.Stream, wait upstream.Wait, exclusive bool) (*conn, *dial) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, c := range g.conns {
		if c.exclusive == exclusive && !c.socket.HungUp() && c.h2.Reserve(s) {
			return c, nil
		}
	}
	if exclusive {
		own := &dial{done: make(chan struct{}), exclusive: true}
		go g.run(own, wait)
		return nil, own
	}
	if g.dialing == nil {
		g.dialing = &dial{done: make(chan struct{})}
		go g.run(g.dialing, wait)
	}
	return nil, g.dialing
}

// run dials a connection, and then reads from it until it ends.
func (g *group) run(d *dial, wait upstream.Wait) {
	c, err := g.connect(wait, d.exclusive)
	g.mu.Lock()
	if err == nil {
		g.conns = append(g.conns, c)
	}
	if g.dialing == d {
		g.dialing = nil
	}
	g.mu.Unlock()
	d.err = err
	close(d.done)
	if err != nil {
		return
	}

	c.close(c.serve())
	g.mu.Lock()
	defer g.mu.Unlock()
	g.conns = slices.DeleteFunc(g.conns, func(other *conn) bool { return other == c })
}

// DropIdle implements upstream.SharedConns.
func (g *group) DropIdle() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, c := range g.conns {
		c.h2.Retire(true)
	}
}

// AddUsage implements upstream.SharedConns.
func (g *group) AddUsage(usage *upstream.Usage) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, c := range g.conns {
		usage.Open++
		if c.h2.Activity().Streams == 0 {
			usage.Idle++
		}
	}
}
