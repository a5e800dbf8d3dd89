package pipeline

import (
	"cmp"
	"slices"

	"sluice/conf"
	"sluice/proxy/internal/forward"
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
}

// route is a route's share of the state that outlives snapshots.
type route struct {
	endpoint *conf.Endpoint
	service  *upstream.Service // behind that endpoint
	errors   errorHandling
	timeouts forward.Timeouts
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
		timeouts: forward.Timeouts{Response: definition.Timeout, Connect: definition.ConnectTimeout},
	}
}

// Replace makes a configuration and its table the ones that new requests get. Calls of Replace and
// Patch must not overlap.
func (p *Pipeline) Replace(config *conf.Config, table *router.Table) {
	current := p.snapshot.Load()
	next := newSnapshot(config, table)
	counters := p.Routes.Keep(append(idsOf(table.Routes), "")) // the last is for requests without a route
	next.unrouted = counters[len(table.Routes)]
	for name := range config.Services { // a filter may choose any
		p.service(current, next, conf.Endpoint{Service: name})
	}
	for i, route := range next.routes {
		route.service = p.service(current, next, *route.endpoint)
		route.stats = counters[i]
	}
	next.observers = slices.DeleteFunc(slices.Clone(p.Observers), func(o Observer) bool { return !o.Wants(config) })
	p.snapshot.Store(next)
	p.Pools.Sweep()
}

// service returns the instances behind an endpoint, which the routes that name it share.
func (p *Pipeline) service(current, next *snapshot, endpoint conf.Endpoint) *upstream.Service {
	endpoint.Target = ""
	if endpoint.Kind != conf.Proxy {
		return nil
	}
	if next.services[endpoint] == nil {
		next.services[endpoint] = next.newService(endpoint, current.services[endpoint], p.Pools.Pool, p.Pools.Check)
	}
	return next.services[endpoint]
}

// shownService returns the version of a service whose health is reported, or nil. Where routes say
// lb:https://, that is the one which has the traffic.
func (s *snapshot) shownService(name string) *upstream.Service {
	return cmp.Or(s.services[conf.Endpoint{Service: name, Instance: conf.Instance{TLS: true}}], s.services[conf.Endpoint{Service: name}])
}

// chosenService returns the instances behind an endpoint that a filter chose.
func (p *Pipeline) chosenService(s *snapshot, endpoint conf.Endpoint) *upstream.Service {
	endpoint.Target = ""
	if service := s.services[endpoint]; service != nil {
		return service
	}
	if endpoint.Service == "" {
		return p.Pools.ChosenService(endpoint.Instance, &s.config.Upstream)
	}
	unchecked := func(*upstream.Pool, *conf.Policy) *upstream.Check { return nil }
	return s.newService(endpoint, s.services[conf.Endpoint{Service: endpoint.Service}], p.Pools.Chosen, unchecked)
}

func (s *snapshot) newService(
	endpoint conf.Endpoint, previous *upstream.Service,
	poolOf func(conf.Instance, conf.TLS, *conf.Upstream) *upstream.Pool, checkOf func(*upstream.Pool, *conf.Policy) *upstream.Check,
) *upstream.Service {
	defined := s.config.Service(endpoint.Service)
	if endpoint.Service == "" {
		defined.Instances = []conf.Instance{endpoint.Instance}
		defined.Policy.Health = conf.HealthCheck{} // It would be tried whatever a check said
	}
	members := make([]*upstream.Member, len(defined.Instances))
	for i, instance := range defined.Instances {
		traits, known := defined.Traits[instance]
		if !known {
			traits.Weight = 1
		}
		instance.TLS = instance.TLS || endpoint.Instance.TLS
		pool := poolOf(instance, defined.TLS, &s.config.Upstream)
		members[i] = upstream.NewMember(pool, traits, checkOf(pool, &defined.Policy))
	}
	service := upstream.NewService(members, defined.Policy, previous)
	if plain := s.services[conf.Endpoint{Service: endpoint.Service}]; plain != nil {
		service.Gate = plain.Gate // lb:https:// counts against the same limit
	}
	return service
}
