// Package upstream keeps the connections to upstream instances.
package upstream

import (
	"crypto/tls"
	"math"
	"net"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/conf"
	"sluice/proxy/internal/netio"
)

// Pool holds the connections to one instance, in a fasthttp.HostClient per shard. So a request's
// two connections are on one shard, and no lock is shared by all cores.
type Pool struct {
	key        key
	address    string
	network    *netio.Network
	tls        *tls.Config
	clients    []atomic.Pointer[fasthttp.HostClient] // made on first use
	shared     []atomic.Pointer[SharedConns]         // By shard, and made on first use.
	retired    atomic.Bool
	spokeHTTP2 atomic.Bool
	pinned     atomic.Int64 // idle connections that clients keep

	connects, connectErrors atomic.Uint64
}

// Host is the instance as a Host header names it.
func (p *Pool) Host() string { return p.key.instance.Host }

// Instance is the server that the connections go to.
func (p *Pool) Instance() conf.Instance { return p.key.instance }

// Usage is the state of the connections to one address.
type Usage struct {
	Open, Idle              int
	Connects, ConnectErrors uint64
}

// AddUsage adds the pool's figures.
func (p *Pool) AddUsage(usage *Usage) {
	usage.Connects += p.connects.Load()
	usage.ConnectErrors += p.connectErrors.Load()
	usage.Idle += int(p.pinned.Load())
	for i := range p.clients {
		if client := p.clients[i].Load(); client != nil {
			usage.Open += client.ConnsCount()
			usage.Idle += client.IdleConnsCount()
		}
		if shared := p.shared[i].Load(); shared != nil {
			(*shared).AddUsage(usage)
		}
	}
}

func (p *Pool) client(shard int) *fasthttp.HostClient {
	slot := &p.clients[shard]
	if slot.Load() == nil {
		slot.CompareAndSwap(nil, &fasthttp.HostClient{
			Addr:                p.address,
			MaxConns:            math.MaxInt32, // there is at most one in use per request under way
			MaxIdleConnDuration: p.key.idleTimeout,
			ConnPoolStrategy:    fasthttp.LIFO,
			DialTimeout:         func(_ string, timeout time.Duration) (net.Conn, error) { return p.dial(shard, timeout) },
		})
	}
	return slot.Load()
}

func (p *Pool) dialSocket(shard int, timeout time.Duration) (netio.Conn, error) {
	socket, err := p.network.Dial(p.address, shard, timeout)
	if err != nil {
		p.connectErrors.Add(1)
		return nil, err
	}
	p.connects.Add(1)
	return socket, nil
}

func (p *Pool) dial(shard int, timeout time.Duration) (net.Conn, error) {
	socket, err := p.dialSocket(shard, timeout)
	if err != nil {
		return nil, err
	}
	return &Conn{Conn: socket, socket: socket, pool: p, shard: shard}, nil
}

// Wait says how long to wait for a connection.
type Wait struct {
	Connect time.Duration // for TCP, and again for TLS
	Total   time.Duration // what the request has for all steps, cut to its deadline
	Stall   time.Duration // for each write afterwards
	// Ping is the silence after which a shared connection is checked, and the time that it has to answer.
	Ping time.Duration
	// Abandoned is asked now and then during a TLS handshake, with how long that has taken.
	Abandoned func(time.Duration) bool
	// DeclineRenegotiation asks for a new connection that reads on past a request to renegotiate.
	DeclineRenegotiation bool
	// Isolate asks for a connection that no other request uses at the same time.
	Isolate bool
	// Verify asks the kernel whether a pooled connection is still open.
	Verify bool
}

// Step is the time for each step of a dial that no other request waits for.
func (w Wait) Step() time.Duration { return min(w.Connect, w.Total) }

// Get returns an idle connection on which the upstream has neither closed nor spoken, or a new one.
func (p *Pool) Get(shard int, wait Wait) (*Conn, error) {
	client := p.client(shard)
	for {
		// fasthttp does not export this type, so the connection keeps it in closures.
		pooled, err := client.AcquireConn(wait.Step(), false)
		if err != nil {
			return nil, err
		}
		c := pooled.Conn().(*Conn)
		c.socket.SetWriteTimeout(wait.Stall)
		c.connectTimeout = wait.Step()
		if c.Reused = c.release != nil; c.Reused {
			// A new connection resolves the name again.
			expired := p.key.maxAge != 0 && time.Since(pooled.CreatedTime()) >= p.key.maxAge
			if !expired && !wait.DeclineRenegotiation && c.quiet(wait) {
				return c, nil
			}
			c.Discard()
			continue
		}
		c.release, c.discard = func() { client.ReleaseConn(pooled) }, func() { client.CloseConn(pooled) }
		if err := c.handshake(wait); err != nil {
			p.connectErrors.Add(1)
			c.Discard()
			return nil, err
		}
		return c, nil
	}
}

// DropIdle closes a shard's idle connections, so that the next one is new.
func (p *Pool) DropIdle(shard int) {
	if client := p.clients[shard].Load(); client != nil {
		client.CloseIdleConnections()
	}
	if shared := p.shared[shard].Load(); shared != nil {
		(*shared).DropIdle()
	}
}

// retire closes the idle connections now, and the others as their requests end.
func (p *Pool) retire() {
	p.retired.Store(true)
	p.dropAllIdle()
}

func (p *Pool) dropAllIdle() {
	for shard := range p.clients {
		p.DropIdle(shard)
	}
}

func (c *Conn) quiet(wait Wait) bool {
	if wait.Verify {
		return c.socket.QuietNow()
	}
	return c.socket.Quiet()
}
