// Package gateway serves clients: it accepts their connections, takes each request through its
// route, and forwards it. docs/architecture.md follows a request through these files.
package gateway

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/stats"
	"sluice/proxy/internal/upstream"
	"sluice/router"
)

// Gateway is a running proxy.
type Gateway struct {
	snapshot atomic.Pointer[snapshot]
	draining atomic.Bool

	network   *netio.Network
	listeners []netio.Listener
	fronts    []*front // by shard
	pools     *upstream.Registry
	routes    *stats.Routes
	log       *slog.Logger
	trouble   *throttledLog
	memory    memoryTrimmer
	observers []Observer

	applying  sync.Mutex
	accepting sync.WaitGroup
	serving   sync.WaitGroup

	connections, refusing    atomic.Int64
	refused, cut, chosenTurn atomic.Uint64
}

// Start listens on the configured addresses and serves the table. It takes over the network.
func Start(network *netio.Network, config *conf.Config, table *router.Table, log *slog.Logger, observers ...Observer) (*Gateway, error) {
	g := &Gateway{
		network:   network,
		pools:     upstream.NewRegistry(network),
		routes:    stats.NewRoutes(network.Shards()),
		log:       log,
		observers: observers,
		trouble:   &throttledLog{log: log},
	}
	for range network.Shards() {
		g.fronts = append(g.fronts, newFront())
	}
	g.Apply(config, table)
	for _, address := range config.Server.Listen {
		ln, err := network.Listen(address)
		if err != nil {
			g.Close()
			return nil, fmt.Errorf("server.listen: %w", err)
		}
		g.listeners = append(g.listeners, ln)
	}

	choice := []any{"io", network.Mode(), "shards", network.Shards()}
	if reason := network.Fallback(); reason != nil {
		choice = append(choice, "fallback", reason)
	}
	for _, ln := range g.listeners {
		log.Info("listening", append([]any{"address", ln.Addr().String()}, choice...)...)
		g.accepting.Go(func() { g.accept(ln) })
	}
	return g, nil
}

// Addr is the address of the first listener.
func (g *Gateway) Addr() net.Addr { return g.listeners[0].Addr() }

// Ready reports that the gateway wants new requests.
func (g *Gateway) Ready() bool { return !g.draining.Load() }

// accept outlasts every error but its listener's end. Out of descriptors, it waits for some to be
// freed while clients queue in the kernel.
func (g *Gateway) accept(ln netio.Listener) {
	const shortestPause, longestPause = 5 * time.Millisecond, 250 * time.Millisecond
	for pause := shortestPause; ; {
		conn, err := ln.Accept()
		switch {
		case err == nil:
			pause = shortestPause
			g.admit(conn)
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
	g.draining.Store(true)
	for _, ln := range g.listeners {
		ln.Stop()
	}
	g.accepting.Wait()
	for _, f := range g.fronts {
		f.wakeParked()
	}
	drained := make(chan struct{})
	go func() {
		g.serving.Wait()
		close(drained)
	}()
	select {
	case <-drained:
		return
	case <-hurry:
	case <-time.After(g.snapshot.Load().config.Server.DrainTimeout):
	}
	g.log.Warn("cutting the connections that are still open", "count", g.connections.Load())
}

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
	g.applying.Lock()
	defer g.applying.Unlock()
	g.pools.Sweep()
	g.network.Close()
}
