package http2client

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

var errStillDialing = fmt.Errorf("the connection was not ready in time: %w", os.ErrDeadlineExceeded)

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
	timeout   time.Duration
	connected atomic.Bool // Only the server's settings are still to come.
	err       error
}

// failsFor is false if the dial has run out of less time than the request allows.
func (d *dial) failsFor(wait upstream.Wait) bool {
	netErr, isNetErr := errors.AsType[net.Error](d.err)
	tooHasty := isNetErr && netErr.Timeout() && !d.exclusive && d.timeout < wait.Connect
	return d.err != nil && !tooHasty
}

// reserve attaches the stream to the first connection that has room, so that the later ones can run idle.
func (g *group) reserve(s *http2.Stream, wait upstream.Wait, exclusive bool) (c *conn, reused bool, err error) {
	c, pending := g.reserveOrDial(s, wait, exclusive)
	if c != nil {
		return c, true, nil
	}
	start, timeout := time.Now(), time.After(wait.Total)
	abandoned := false
	lacksRoom := false // A dial has succeeded, and others have filled its connection.
	for checks := time.Tick(downstream.PollInterval); c == nil; {
		select {
		case <-pending.done:
			if pending.failsFor(wait) {
				return nil, false, g.dialError(pending, pending.err)
			}
			if abandoned {
				return nil, false, upstream.ErrAbandoned
			}
			lacksRoom = pending.err == nil
			c, pending = g.reserveOrDial(s, wait, exclusive)
		case <-checks:
			abandoned = abandoned || wait.Abandoned(time.Since(start))
			// A request with a dial of its own stays, so that max_requests bounds those too.
			if abandoned && !pending.exclusive {
				return nil, false, upstream.ErrAbandoned
			}
		case <-timeout:
			if lacksRoom {
				return nil, false, transport.ErrNoRoom
			}
			return nil, false, g.dialError(pending, errStillDialing)
		}
	}
	return c, false, nil
}

// dialError tells an instance that may only lack HTTP/2 from one that is down.
func (g *group) dialError(d *dial, err error) error {
	if d.connected.Load() && !g.pool.SpokeHTTP2() {
		return fmt.Errorf("%w; %w", err, transport.ErrUnproven)
	}
	return err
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
		return nil, g.startDial(wait, true)
	}
	if g.dialing == nil {
		g.dialing = g.startDial(wait, false)
	}
	return nil, g.dialing
}

func (g *group) startDial(wait upstream.Wait, exclusive bool) *dial {
	d := &dial{done: make(chan struct{}), exclusive: exclusive, timeout: wait.Connect}
	if exclusive { // It must not outlast its request for long, or such dials would pile up.
		d.timeout = wait.Step()
	}
	go g.run(d, wait)
	return d
}

// run dials a connection, and then reads from it until it ends.
func (g *group) run(d *dial, wait upstream.Wait) {
	c, err := g.connect(d, wait)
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
