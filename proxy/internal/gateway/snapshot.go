package gateway

import (
	"cmp"
	"crypto/tls"
	"net/netip"
	"slices"

	"sluice/conf"
	"sluice/proxy/internal/stats"
	"sluice/proxy/internal/upstream"
	"sluice/router"
)

// snapshot is all that a request needs of the configuration. It never changes; a request keeps the
// one it began with.
type snapshot struct {
	config    *conf.Config
	table     *router.Table
	routes    []*route // by rank
	unrouted  *stats.Route
	errors    errorHandling
	services  map[conf.Endpoint]*upstream.Service
	observers []Observer
	tls       *tls.Config // nil if there never was a TLS listener
}

// route is a route's share of the state that outlives snapshots.
type route struct {
	endpoint *conf.Endpoint
	service  *upstream.Service // behind that endpoint
	errors   errorHandling
	timeouts timeouts // as written; zero where the route has none
	stats    *stats.Route
}

// newSnapshot has all that follows from the configuration alone.
func newSnapshot(config *conf.Config, table *router.Table) *snapshot {
	s := &snapshot{config: config, table: table, routes: make([]*route, len(table.Routes)), services: map[conf.Endpoint]*upstream.Service{}}
	s.errors = errorHandling{}.with(config.Errors)
	for i, compiled := range table.Routes {
		s.routes[i] = s.newRoute(compiled.Definition)
	}
	return s
}

func (s *snapshot) newRoute(definition *conf.Route) *route {
	return &route{
		endpoint: &definition.Endpoint,
		errors:   s.errors.with(definition.Errors),
		timeouts: timeouts{definition.Timeout, definition.ConnectTimeout},
	}
}

// Apply makes a configuration and its table the ones that new requests get.
func (g *Gateway) Apply(config *conf.Config, table *router.Table) {
	g.applying.Lock()
	defer g.applying.Unlock()
	current := cmp.Or(g.snapshot.Load(), &snapshot{})
	if next := g.patched(current, config, table); next != nil {
		g.snapshot.Store(next)
		return
	}
	next := newSnapshot(config, table)
	figures := g.routes.Keep(append(idsOf(table.Routes), "")) // the last is for requests without a route
	next.unrouted = figures[len(table.Routes)]
	for name := range config.Services { // a filter may choose any
		g.service(current, next, conf.Endpoint{Service: name})
	}
	for i, route := range next.routes {
		route.service, route.stats = g.service(current, next, *route.endpoint), figures[i]
	}
	next.observers = slices.DeleteFunc(slices.Clone(g.observers), func(o Observer) bool { return !o.Wants(config) })
	next.tls = current.nextTLS(&config.Server.TLS)
	g.applyLimits(config)
	g.snapshot.Store(next)
	g.pools.Sweep()
}

// service returns the instances behind an endpoint, which the routes that name it share.
func (g *Gateway) service(current, next *snapshot, endpoint conf.Endpoint) *upstream.Service {
	if endpoint.Target = ""; endpoint.Kind != conf.Proxy {
		return nil
	}
	if next.services[endpoint] == nil {
		next.services[endpoint] = next.newService(endpoint, current.services[endpoint], g.pools.Pool, g.pools.Check)
	}
	return next.services[endpoint]
}

// shownService returns the version of a service whose health is reported, or nil. Where routes say
// lb:https://, that is the one which has the traffic.
func (s *snapshot) shownService(name string) *upstream.Service {
	return cmp.Or(s.services[conf.Endpoint{Service: name, Instance: conf.Instance{TLS: true}}], s.services[conf.Endpoint{Service: name}])
}

// chosenService returns the instances behind an endpoint that a filter chose.
func (g *Gateway) chosenService(s *snapshot, endpoint conf.Endpoint) *upstream.Service {
	endpoint.Target = ""
	if service := s.services[endpoint]; service != nil {
		return service
	}
	if endpoint.Service == "" {
		return g.pools.ChosenService(endpoint.Instance, &s.config.Upstream)
	}
	unchecked := func(*upstream.Pool, conf.HealthCheck) *upstream.Check { return nil }
	return s.newService(endpoint, s.services[conf.Endpoint{Service: endpoint.Service}], g.pools.Chosen, unchecked)
}

func (s *snapshot) newService(
	endpoint conf.Endpoint, previous *upstream.Service,
	poolOf func(conf.Instance, conf.TLS, *conf.Upstream) *upstream.Pool, checkOf func(*upstream.Pool, conf.HealthCheck) *upstream.Check,
) *upstream.Service {
	defined := s.config.Service(endpoint.Service)
	if endpoint.Service == "" {
		defined.Instances, defined.Policy.Health.Path = []conf.Instance{endpoint.Instance}, "" // it would be tried whatever a check said
	}
	members := make([]*upstream.Member, len(defined.Instances))
	for i, instance := range defined.Instances {
		traits, known := defined.Traits[instance]
		if !known {
			traits.Weight = 1
		}
		instance.TLS = instance.TLS || endpoint.Instance.TLS
		pool := poolOf(instance, defined.TLS, &s.config.Upstream)
		members[i] = upstream.NewMember(pool, traits, checkOf(pool, defined.Policy.Health))
	}
	service := upstream.NewService(members, defined.Policy, previous)
	if plain := s.services[conf.Endpoint{Service: endpoint.Service}]; plain != nil {
		service.Gate = plain.Gate // lb:https:// counts against the same limit
	}
	return service
}

func (s *snapshot) trusts(peer netip.Addr) bool { return within(s.config.Server.TrustedProxies, peer) }

func within(networks []netip.Prefix, address netip.Addr) bool {
	for _, network := range networks {
		if network.Contains(address) {
			return true
		}
	}
	return false
}
