package merge

import (
	"maps"
	"slices"
	"strings"

	"sluice/conf"
	"sluice/router"
)

// staticRoute is a route of the file, the store or a Go source.
type staticRoute struct {
	*conf.Route
	guards []*conf.Spec
	// refused is true if it does not compile. Any of its filters may then be a guard.
	refused bool
}

func (m *Merger) newStaticRoute(definition *conf.Route, compiled *router.Route) staticRoute {
	switch {
	case definition.Disabled:
		return staticRoute{}
	case compiled == nil:
		return staticRoute{Route: definition, refused: len(definition.Filters) > 0}
	}
	return staticRoute{Route: definition, guards: guardsOf(compiled, m.file.config)}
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
	guard  *conf.Spec // nil if the static route is refused
}

// bypassSearch finds the generated routes that lead where guarded routes do.
type bypassSearch struct {
	*Merger
	found map[*member]bypass
}

func (m *Merger) findBypasses() map[*member]bypass {
	if len(m.generated.members) == 0 {
		return nil
	}
	search := bypassSearch{m, map[*member]bypass{}}
	for route := range m.staticRoutes {
		if route.guarded() {
			search.follow(route, route.Endpoint, nil)
		}
	}
	return search.found
}

// follow notes the generated routes to an endpoint that a guarded route leads to. Visited has the
// targets of the forwards that have been followed.
func (s bypassSearch) follow(from staticRoute, endpoint conf.Endpoint, visited map[string]bool) {
	if endpoint.Kind == conf.Proxy {
		for _, generated := range s.generatedTo[destination(endpoint)] {
			s.note(from, generated)
		}
	}
	if endpoint.Kind != conf.Forward || visited[endpoint.Target] {
		return
	}
	if visited == nil {
		visited = map[string]bool{}
	}
	visited[endpoint.Target] = true
	for next := range s.staticRoutes {
		if mayTake(next.Route, endpoint.Target) {
			s.follow(from, next.Endpoint, visited)
		}
	}
	for _, generated := range s.generated.members {
		if mayTake(&generated.definition, endpoint.Target) {
			s.note(from, generated)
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

// destination is an endpoint's service or address.
func destination(endpoint conf.Endpoint) string {
	if endpoint.Service != "" {
		return strings.ToLower(endpoint.Service)
	}
	return strings.ToLower(endpoint.Instance.Address())
}

// mayTake reports that one of a route's patterns may match the target of a forward, going by the
// text before the first wildcard of each.
func mayTake(route *conf.Route, target string) bool {
	start, open := literalStart(target)
	for _, predicate := range route.Predicates {
		if predicate.Name != "Path" {
			continue
		}
		for _, arg := range predicate.Args {
			pattern, wild := literalStart(arg.Value)
			switch {
			case pattern == "/" && wild: // it would count for every forward
			case pattern == start, wild && strings.HasPrefix(start+"/", pattern), open && strings.HasPrefix(pattern, start):
				return true
			}
		}
	}
	return false
}

func literalStart(pattern string) (start string, hasWildcard bool) {
	if at := strings.IndexAny(pattern, "*?{"); at >= 0 {
		return pattern[:at], true
	}
	return pattern, false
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
