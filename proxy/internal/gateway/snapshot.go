package gateway

import (
	"cmp"
	"net/netip"
	"sync/atomic"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/stats"
	"sluice/proxy/internal/upstream"
	"sluice/router"
)

// snapshot is all that a request needs of the configuration. It never changes; a request keeps the
// one it began with.
type snapshot struct {
	config   *conf.Config
	table    *router.Table
	routes   []route // by rank
	unrouted *stats.Route
	services map[conf.Endpoint]*upstream.Service
}

// route is a route's share of the state that outlives snapshots.
type route struct {
	service *upstream.Service
	timeout time.Duration
	stats   *stats.Route
}

// Apply makes a configuration and its table the ones that new requests get.
func (g *Gateway) Apply(config *conf.Config, table *router.Table) {
	g.applying.Lock()
	defer g.applying.Unlock()
	next := &snapshot{config: config, table: table, routes: make([]route, len(table.Routes)), services: map[conf.Endpoint]*upstream.Service{}}

	ids := make([]string, len(table.Routes)+1) // the last, empty one is for requests without a route
	for i, compiled := range table.Routes {
		ids[i] = compiled.Definition.ID
	}
	figures := g.routes.Keep(ids)
	next.unrouted = figures[len(table.Routes)]
	for i, compiled := range table.Routes {
		next.routes[i] = route{
			service: g.service(next, compiled.Definition.Endpoint),
			timeout: cmp.Or(compiled.Definition.Timeout, config.Upstream.Timeout),
			stats:   figures[i],
		}
	}
	g.snapshot.Store(next)
	g.pools.Sweep()
}

// service returns the pools behind an endpoint, which the routes that name it share.
func (g *Gateway) service(next *snapshot, endpoint conf.Endpoint) *upstream.Service {
	endpoint.Target = ""
	if service := next.services[endpoint]; service != nil {
		return service
	}
	service := &upstream.Service{Turn: new(atomic.Uint64)}
	if current := g.snapshot.Load(); current != nil && current.services[endpoint] != nil {
		service.Turn = current.services[endpoint].Turn
	}
	defined := conf.Service{Instances: []conf.Instance{endpoint.Instance}, TLS: next.config.Upstream.TLS}
	if endpoint.Service != "" {
		defined = next.config.Services[endpoint.Service]
	}
	for _, instance := range defined.Instances {
		instance.TLS = instance.TLS || endpoint.Instance.TLS
		service.Pools = append(service.Pools, g.pools.Pool(instance, defined.TLS, next.config.Upstream.IdleTimeout))
	}
	next.services[endpoint] = service
	return service
}

func (s *snapshot) trusts(peer netip.Addr) bool {
	for _, network := range s.config.Server.TrustedProxies {
		if network.Contains(peer) {
			return true
		}
	}
	return false
}
