package merge

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"sluice/conf"
	"sluice/router"
)

// staticRoute is a route of the file, the store or a Go source.
type staticRoute struct {
	*conf.Route
	guards []guard
	// leads are where it may send a request: its endpoint, and those that its filters name.
	leads []lead
	paths []pathStart
	// refused is true if it does not compile. Any of its filters may then be a guard.
	refused bool
}

func (m *Merger) newStaticRoute(definition *conf.Route, compiled *router.Route) staticRoute {
	if definition.Disabled {
		return staticRoute{}
	}
	route := staticRoute{Route: definition, leads: leadsOf(definition, compiled), paths: pathStarts(definition.Predicates)}
	if compiled == nil {
		route.refused = len(definition.Filters) > 0
	} else {
		route.guards = guardsOf(compiled, route.paths, m.file.config)
	}
	return route
}

func (s staticRoute) guarded() bool { return s.refused || len(s.guards) > 0 }

// staticRoutes yields the enabled ones.
func (m *Merger) staticRoutes(yield func(staticRoute) bool) {
	more := true
	visit := func(route staticRoute) { more = more && (route.Route == nil || yield(route)) }
	for _, route := range m.file.static {
		visit(route)
	}
	for _, entry := range m.stored.inOrder() {
		visit(entry.static)
	}
	for _, route := range m.stored.neverCompiled {
		visit(route)
	}
	for _, source := range m.sources {
		for _, member := range source.members {
			if member.admitted || member.route == nil {
				visit(member.static)
			}
		}
	}
}

// bypass is a generated route's way around the guard of a static route.
type bypass struct {
	static staticRoute
	guard  *guard // nil if the static route is refused
}

// bypassSearch finds the generated routes that lead where guarded routes do.
type bypassSearch struct {
	*Merger
	found map[*member]bypass
	index func() *destinationIndex
}

func (m *Merger) findBypasses() map[*member]bypass {
	if len(m.generated.members) == 0 {
		return nil
	}
	search := bypassSearch{m, map[*member]bypass{}, sync.OnceValue(m.newDestinationIndex)}
	for route := range m.staticRoutes {
		if route.guarded() {
			search.follow(route, route.leads, map[pathStart]bool{})
		}
	}
	return search.found
}

// follow notes the generated routes to the services that a guarded route leads to. Visited has the
// targets of the forwards that have been followed.
func (s bypassSearch) follow(from staticRoute, leads []lead, visited map[pathStart]bool) {
	for _, lead := range leads {
		if lead.destination != "" {
			for _, generated := range s.generatedTo[lead.destination] {
				s.note(from, generated)
			}
			continue
		}
		if visited[lead.forward] {
			continue
		}
		visited[lead.forward] = true
		for _, next := range s.index().find(lead.forward) {
			if next.generated != nil {
				s.note(from, next.generated)
			}
			s.follow(from, next.leads, visited)
		}
	}
}

func (s bypassSearch) note(from staticRoute, generated *member) {
	if _, known := s.found[generated]; known {
		return
	}
	guard := missingGuard(from.guards, &generated.definition, s.file.config)
	if guard != nil || from.refused {
		s.found[generated] = bypass{from, guard}
	}
}

// serviceOf returns the name that a generated route was made for.
func (m *Merger) serviceOf(generated *member) string {
	return strings.ToLower(strings.TrimPrefix(generated.definition.ID, m.file.config.Discovery.Locator.IDPrefix))
}

// indexGenerated files the generated routes under each name by which a static route can reach their service.
func (m *Merger) indexGenerated() {
	if len(m.generated.members) == 0 {
		m.generatedTo = nil
		return
	}
	index, aliases := make(map[string][]*member, len(m.generated.members)), m.catalog.Aliases()
	for _, generated := range m.generated.members {
		service := m.serviceOf(generated)
		for _, name := range slices.Compact(append([]string{destination(generated.definition.Endpoint), service}, aliases[service]...)) {
			index[name] = append(index[name], generated)
		}
	}
	if !maps.EqualFunc(index, m.generatedTo, slices.Equal) { // an alias can come or go by itself
		m.generatedTo, m.routesChanged = index, true
	}
}
