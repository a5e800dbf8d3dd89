package pipeline

import (
	"slices"

	"sluice/conf"
	"sluice/proxy/internal/upstream"
	"sluice/router"
)

// Patch is the quick form of Replace, for a write to a large table: it touches only the routes between
// the first and the last that differ. It returns false, having changed nothing, unless the
// configuration is the same and the routes still use the same services.
func (p *Pipeline) Patch(config *conf.Config, table *router.Table) bool {
	current := p.snapshot.Load()
	if config != current.config {
		return false
	}
	was, now := current.table.Routes, table.Routes
	head, tail := 0, 0
	for head < min(len(was), len(now)) && (was[head] == now[head] || was[head].Definition == now[head].Definition) {
		head++
	}
	for head+tail < min(len(was), len(now)) && was[len(was)-1-tail].Definition == now[len(now)-1-tail].Definition {
		tail++
	}
	was, now = was[head:len(was)-tail], now[head:len(now)-tail]

	next, added := *current, make([]*route, len(now))
	for i, compiled := range now {
		added[i] = current.newRoute(compiled.Definition)
		endpoint := compiled.Definition.Endpoint
		endpoint.Target = ""
		added[i].service = current.services[endpoint]
		if added[i].service == nil && endpoint.Kind == conf.Proxy {
			return false
		}
	}
	next.table = table
	next.routes = slices.Concat(current.routes[:head], added, current.routes[head+len(was):])
	if !next.usesServicesOf(current.routes[head : head+len(was)]) {
		return false
	}
	for i, counters := range p.Routes.Replace(idsOf(was), idsOf(now)) {
		added[i].stats = counters
	}
	p.snapshot.Store(&next)
	return true
}

// usesServicesOf reports that no pool has to end with these routes.
func (s *snapshot) usesServicesOf(removed []*route) bool {
	unused := map[*upstream.Service]bool{}
	for _, route := range removed {
		if _, defined := s.config.Services[route.endpoint.Service]; route.service != nil && (!defined || route.endpoint.Instance.TLS) {
			unused[route.service] = true
		}
	}
	for i := 0; i < len(s.routes) && len(unused) > 0; i++ {
		delete(unused, s.routes[i].service)
	}
	return len(unused) == 0
}

func idsOf(routes []*router.Route) []string {
	ids := make([]string, len(routes))
	for i, route := range routes {
		ids[i] = route.Definition.ID
	}
	return ids
}
