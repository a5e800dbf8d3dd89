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
	errors   errorHandling
	services map[conf.Endpoint]*upstream.Service
}

// route is a route's share of the state that outlives snapshots.
type route struct {
	endpoint *conf.Endpoint
	service  *upstream.Service // behind that endpoint
	errors   errorHandling
	timeout  time.Duration
	stats    *stats.Route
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
	next.errors = errorHandling{}.with(config.Errors)
	for name := range config.Services { // a filter may choose any
		g.service(next, conf.Endpoint{Service: name})
	}
	for i, compiled := range table.Routes {
		next.routes[i] = route{
			endpoint: &compiled.Definition.Endpoint,
			errors:   next.errors.with(compiled.Definition.Errors),
			service:  g.service(next, compiled.Definition.Endpoint),
			timeout:  cmp.Or(compiled.Definition.Timeout, config.Upstream.Timeout),
			stats:    figures[i],
		}
	}
	g.snapshot.Store(next)
	g.pools.Sweep()
}

// service returns the pools behind an endpoint, which the routes that name it share.
func (g *Gateway) service(next *snapshot, endpoint conf.Endpoint) *upstream.Service {
	if endpoint.Target = ""; endpoint.Kind != conf.Proxy {
		return nil
	}
	if service := next.services[endpoint]; service != nil {
		return service
	}
	service := &upstream.Service{Turn: new(atomic.Uint64)}
	if current := g.snapshot.Load(); current != nil && current.services[endpoint] != nil {
		service.Turn = current.services[endpoint].Turn
	}
	service.Pools, next.services[endpoint] = next.pools(endpoint, g.pools.Pool), service
	return service
}

// chosenService returns the pools behind an endpoint that a filter chose.
func (g *Gateway) chosenService(s *snapshot, endpoint conf.Endpoint) *upstream.Service {
	endpoint.Target = ""
	if service := s.services[endpoint]; service != nil {
		return service
	}
	return &upstream.Service{Pools: s.pools(endpoint, g.pools.Chosen), Turn: &g.chosenTurn}
}

func (s *snapshot) pools(endpoint conf.Endpoint, pool func(conf.Instance, conf.TLS, time.Duration) *upstream.Pool) (pools []*upstream.Pool) {
	defined := conf.Service{Instances: []conf.Instance{endpoint.Instance}, TLS: s.config.Upstream.TLS}
	if endpoint.Service != "" {
		defined = s.config.Services[endpoint.Service]
	}
	for _, instance := range defined.Instances {
		instance.TLS = instance.TLS || endpoint.Instance.TLS
		pools = append(pools, pool(instance, defined.TLS, s.config.Upstream.IdleTimeout))
	}
	return pools
}

func (s *snapshot) trusts(peer netip.Addr) bool {
	for _, network := range s.config.Server.TrustedProxies {
		if network.Contains(peer) {
			return true
		}
	}
	return false
}
