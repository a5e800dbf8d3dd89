package merge

import (
	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/definition"
	"sluice/router"
)

// Route is a route with where it came from.
type Route struct {
	*definition.Definition
	Source string
	// ETag is empty unless it is a stored one.
	ETag string
}

// Definitions returns the routes that pass the filter, source by source, also the disabled ones.
func (m *Merger) Definitions(wanted func(id string) bool) []Route {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.publish()
	return m.definitions(wanted)
}

func (m *Merger) definitions(wanted func(id string) bool) (routes []Route) {
	add := func(route *conf.Route, source string) {
		if wanted(route.ID) {
			routes = append(routes, Route{Definition: definition.Of(route), Source: source})
		}
	}
	for i := range m.file.config.Routes {
		add(&m.file.config.Routes[i], "file")
	}
	for _, entry := range m.stored.inOrder() {
		if entry.route != nil && wanted(entry.id) {
			routes = append(routes, Route{entry.good, "store", entry.etag})
		}
	}
	for _, g := range m.groups() {
		for _, member := range g.members {
			if member.admitted {
				add(&member.definition, g.name)
			}
		}
	}
	return routes
}

func (m *Merger) groups() (groups []*group) {
	for _, source := range m.sources {
		groups = append(groups, &source.group)
	}
	return append(groups, &m.generated)
}

// Live is a route that is being served.
type Live struct {
	Route
	Compiled *router.Route
	Config   *conf.Config // that it was compiled with
}

// Live returns the served routes that pass the filter, in the order of matching.
func (m *Merger) Live(wanted func(id string) bool) (routes []Live) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.publish()
	byID := map[string]Route{}
	for _, route := range m.definitions(wanted) {
		byID[route.ID] = route
	}
	for _, compiled := range m.table.Routes {
		if route, found := byID[compiled.Definition.ID]; found {
			routes = append(routes, Live{route, compiled, m.file.config})
		}
	}
	return routes
}

// SharedFilters returns a chain of the global and default filters alone. It is not for running.
func (m *Merger) SharedFilters() *chain.Chain {
	m.mu.Lock()
	defer m.mu.Unlock()
	route, _ := m.file.table.CompileRoute(&conf.Route{Endpoint: conf.Endpoint{Kind: conf.NoOp}}) // they have been checked
	return route.Chain
}
