// Package gateway serves clients: it accepts their connections, takes each request through its
// route, and forwards it. docs/architecture.md follows a request through these files.
package gateway

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/stats"
	"sluice/proxy/internal/upstream"
	"sluice/router"
)

// Gateway is a running proxy.
type Gateway struct {
	snapshot atomic.Pointer[snapshot]
	limits   atomic.Pointer[limits]
	unready  atomic.Bool
	draining atomic.Bool

	network    *netio.Network
	listeners  []listener
	handshakes *tls.Config // holds the ticket keys, and leaves the rest to the snapshot's
	tlsPort    int
	drainBegun chan struct{}
	fronts     []*front // by shard
	pools      *upstream.Registry
	routes     *stats.Routes
	log        *slog.Logger
	trouble    *throttledLog
	strangers  *throttledLog // of its own, so that scanners cannot crowd out the trouble
	memory     memoryTrimmer
	budget     chain.Budget
	copier     http1.Copier
	overload   overloadGuard
	conns      connTable
	observers  []Observer

	systemLimits func() systemLimits
	sockets      socketGuard

	applying  sync.Mutex
	accepting sync.WaitGroup
	serving   sync.WaitGroup

	connections, refusing                         atomic.Int64
	refused, evicted, cut, failovers, badOpenings atomic.Uint64
}

type listener struct {
	netio.Listener
	tls bool
}

// Start listens on the configured addresses and serves the table. It takes over the network.
func Start(network *netio.Network, config *conf.Config, table *router.Table, log *slog.Logger, observers ...Observer) (*Gateway, error) {
	g := &Gateway{
		network:    network,
		pools:      upstream.NewRegistry(network, log),
		drainBegun: make(chan struct{}),
		routes:     stats.NewRoutes(network.Shards()),
		log:        log,
		observers:  observers,
		trouble:    &throttledLog{log: log},
		strangers:  &throttledLog{log: log},
		conns:      connTable{addresses: map[netip.Addr]*clientAddress{}},

		systemLimits: readSystemLimits,
	}
	g.overload.gateway = g
	g.sockets.start(g, cgroupReader())
	network.BeforeDial = g.makeRoomForDial
	for range network.Shards() {
		g.fronts = append(g.fronts, newFront())
	}
	g.Apply(config, table)
	g.handshakes = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return g.snapshot.Load().tls, nil }}
	if err := errors.Join(g.listen("server.listen", config.Server.Listen, false), g.listen("server.tls.listen", config.Server.TLS.Listen, true)); err != nil {
		g.Close()
		return nil, err
	}

	choice := []any{"io", network.Mode(), "shards", network.Shards()}
	if reason := network.Fallback(); reason != nil {
		choice = append(choice, "fallback", reason)
	}
	for _, ln := range g.listeners {
		log.Info("listening", append([]any{"address", ln.Addr().String(), "tls", ln.tls}, choice...)...)
		g.accepting.Go(func() { g.accept(ln) })
	}
	return g, nil
}

func (g *Gateway) listen(key string, addresses []string, secure bool) error {
	for _, address := range addresses {
		ln, err := g.network.Listen(address)
		if err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
		if g.listeners = append(g.listeners, listener{ln, secure}); secure && g.tlsPort == 0 {
			g.tlsPort = ln.Addr().(*net.TCPAddr).Port
		}
	}
	return nil
}

// Addr is the address of the first listener.
func (g *Gateway) Addr() net.Addr { return g.listeners[0].Addr() }

// Ready reports that the gateway wants new requests.
func (g *Gateway) Ready() bool { return !g.unready.Load() && !g.draining.Load() }

// MarkUnready makes Ready false ahead of a drain. The gateway serves as before.
func (g *Gateway) MarkUnready() { g.unready.Store(true) }

// accept outlasts every error but its listener's end. Out of descriptors, it waits for some to be
// freed while clients queue in the kernel.
func (g *Gateway) accept(ln listener) {
	const shortestPause, longestPause = 5 * time.Millisecond, 250 * time.Millisecond
	for pause := shortestPause; ; {
		conn, err := ln.Accept()
		switch {
		case err == nil:
			pause = shortestPause
			g.admit(conn, ln.tls)
			time.Sleep(g.sockets.acceptPause())
		case errors.Is(err, net.ErrClosed) || g.draining.Load():
			_ = ln.Close()
			return
		default:
			g.trouble.warn("cannot accept a connection; trying again", "cause", err)
			time.Sleep(pause)
			pause = min(2*pause, longestPause)
		}
	}
}

// Drain stops accepting and returns once the requests in progress have ended, the drain timeout
// has passed, or hurry is closed. Call Close afterwards.
func (g *Gateway) Drain(hurry <-chan struct{}) {
	if !g.draining.Swap(true) {
		close(g.drainBegun)
	}
	for _, ln := range g.listeners {
		ln.Stop()
	}
	g.accepting.Wait()
	for _, f := range g.fronts {
		f.wakeParked()
	}
	if !g.awaitSessions(hurry, g.snapshot.Load().config.Server.DrainTimeout) {
		g.log.Warn("cutting the connections that are still open", "count", g.connections.Load())
	}
}

// awaitSessions reports whether they all ended in time.
func (g *Gateway) awaitSessions(hurry <-chan struct{}, limit time.Duration) bool {
	ended := make(chan struct{})
	go func() {
		g.serving.Wait()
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

// cutPatience is long enough for a request whose connection was cut to notice, and to be logged.
const cutPatience = watchInterval + 200*time.Millisecond

// Close cuts every connection and frees all resources.
func (g *Gateway) Close() {
	g.draining.Store(true)
	for _, ln := range g.listeners {
		_ = ln.Close()
	}
	g.accepting.Wait()
	for _, f := range g.fronts {
		f.abortAll()
	}
	g.awaitSessions(nil, cutPatience)
	g.applying.Lock()
	defer g.applying.Unlock()
	g.pools.Sweep()
	g.network.Close()
}
