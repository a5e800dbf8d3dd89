// Package gateway wires the core together: listeners, protocols, the pipeline and transports.
// docs/architecture.md follows a request through them.
package gateway

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"sluice/conf"
	"sluice/proxy/internal/forward"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/http1client"
	"sluice/proxy/internal/http1server"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/http2client"
	"sluice/proxy/internal/http2server"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/logthrottle"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/stats"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
	"sluice/router"
)

// Gateway is a running proxy.
type Gateway struct {
	network   *netio.Network
	guard     *overload.Guard
	copier    http1.Copier
	pools     *upstream.Registry
	pipeline  *pipeline.Pipeline
	listeners *listener.Server
	addresses []*net.TCPAddr
	log       *slog.Logger
	unready   atomic.Bool

	applying     sync.Mutex
	bufferMemory int64 // As last applied.
}

// protocols are those towards clients, in the order of preference.
func (g *Gateway) protocols() []listener.Registration {
	return []listener.Registration{
		{
			ALPN: "h2", Preface: http2.Preface, Protocol: http2server.New(g.pipeline, g.guard, &g.copier),
			Offered: func(s *conf.Server, secure bool) bool { return (secure && s.TLS.HTTP2) || (!secure && s.H2C) },
		},
		{ALPN: "http/1.1", Protocol: http1server.New(g.pipeline, g.guard, g.network, &g.copier)},
	}
}

// transports are the protocols towards upstreams, in the order of preference.
func (g *Gateway) transports() []transport.Transport {
	return []transport.Transport{
		http2client.NewTransport(g.pools, g.guard, &g.copier),
		&http1client.Transport{Network: g.network, Pools: g.pools, Copier: &g.copier},
	}
}

// Start listens on the configured addresses and serves the table. It takes over the network.
func Start(network *netio.Network, config *conf.Config, table *router.Table, log *slog.Logger, observers ...pipeline.Observer) (*Gateway, error) {
	warnings := logthrottle.New(log)
	g := &Gateway{network: network, guard: overload.NewGuard(network, warnings), pools: upstream.NewRegistry(network, log), log: log}
	g.pipeline = pipeline.New(pipeline.Options{
		Pools: g.pools, Transports: g.transports(), Budget: &g.guard.Budget,
		Routes: stats.NewRoutes(network.Shards()), Log: warnings, Observers: observers,
	})
	g.listeners = listener.NewServer(listener.Options{
		Network: network, Guard: g.guard, Protocols: g.protocols(),
		CloseIdleUpstreams: g.pools.DropIdle, Log: log, Warnings: warnings,
	})
	g.guard.Clients = g.listeners
	network.BeforeDial = g.makeRoomForDial
	g.Apply(config, table)

	plainErr := g.listen("server.listen", config.Server.Listen, false)
	tlsErr := g.listen("server.tls.listen", config.Server.TLS.Listen, true)
	if err := errors.Join(plainErr, tlsErr); err != nil {
		g.Close()
		return nil, err
	}
	g.listeners.Serve()
	return g, nil
}

func (g *Gateway) listen(key string, addresses []string, secure bool) error {
	for _, address := range addresses {
		bound, err := g.listeners.Listen(address, secure)
		if err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
		g.addresses = append(g.addresses, bound)
		g.pools.AddOwnPort(bound.Port)
		if secure && g.pipeline.TLSPort == 0 {
			g.pipeline.TLSPort = bound.Port
		}
	}
	return nil
}

func (g *Gateway) makeRoomForDial() error {
	if !g.listeners.MakeRoomForDial() {
		return forward.ErrNoDescriptor
	}
	return nil
}

// Apply makes a configuration and its table the ones that new requests get.
func (g *Gateway) Apply(config *conf.Config, table *router.Table) {
	g.applying.Lock()
	defer g.applying.Unlock()
	if g.pipeline.Patch(config, table) {
		return
	}
	g.applyMemoryLimits(&config.Server)
	g.listeners.Apply(&config.Server, g.connectionLimits(&config.Server))
	g.pipeline.Replace(config, table)
}

// Current returns the configuration and the table that new requests get.
func (g *Gateway) Current() (*conf.Config, *router.Table) { return g.pipeline.Current() }

// Instances returns the instances of the service with that lower-case name.
func (g *Gateway) Instances(name string) []pipeline.InstanceState { return g.pipeline.Instances(name) }

// RouteStats returns the counts of requests, by route.
func (g *Gateway) RouteStats() *stats.Routes { return g.pipeline.Routes }

// OpenConnections is the number of clients' connections.
func (g *Gateway) OpenConnections() int64 { return g.listeners.Count() }

// Addr is the address of the first listener.
func (g *Gateway) Addr() net.Addr { return g.addresses[0] }

// Ready reports that the gateway wants new requests.
func (g *Gateway) Ready() bool { return !g.unready.Load() && !g.listeners.Draining() }

// MarkUnready makes Ready false ahead of a drain. The gateway serves as before.
func (g *Gateway) MarkUnready() { g.unready.Store(true) }

// Drain stops accepting and returns once the requests in progress have ended, the drain timeout
// has passed, or hurry is closed. Call Close afterwards.
func (g *Gateway) Drain(hurry <-chan struct{}) { g.listeners.Drain(hurry) }

// Close cuts every connection and frees all resources.
func (g *Gateway) Close() {
	g.listeners.Close()
	g.applying.Lock()
	defer g.applying.Unlock()
	g.pools.Sweep()
	g.network.Close()
}
