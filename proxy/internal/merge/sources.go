package merge

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"sluice/conf"
	"sluice/discovery"
	"sluice/proxy/internal/secret"
	"sluice/router"
)

// watchPause is the wait before a source that failed is watched again.
const watchPause = 2 * time.Second

// NamedSource is a source of routes with its name in the log.
type NamedSource struct {
	Name string
	discovery.Source
}

// group is the routes of a source that gives them all at once.
type group struct {
	name    string
	members []*member
}

type member struct {
	definition conf.Route
	route      *router.Route // nil if it does not compile
	refusal    *Refusal
	admitted   bool

	static staticRoute // of a Go source's route
	bypass *bypass     // of a generated one, or nil
}

// source is a group that Go code supplies.
type source struct {
	group
	health
	origin    discovery.Source
	published atomic.Pointer[publication] // nil once it is taken
}

type publication struct {
	routes []conf.Route
	at     time.Time
}

func newSources(named []NamedSource) (sources []*source) {
	taken := map[string]bool{"file": true, "store": true, "locator": true}
	for _, n := range named {
		name := n.Name
		for i := 2; taken[name]; i++ {
			name = fmt.Sprintf("%s (%d)", n.Name, i)
		}
		taken[name], sources = true, append(sources, &source{group: group{name: name}, origin: n.Source})
	}
	return sources
}

func (s *source) take() ([]conf.Route, bool) {
	latest := s.published.Swap(nil)
	if latest == nil {
		return nil, false
	}
	if latest.at.After(s.lastFailure) {
		s.succeeded()
	}
	routes := slices.Clone(latest.routes)
	for i := range routes {
		routes[i].Place = conf.Place{File: fmt.Sprintf("route %q of %s", routes[i].ID, s.name)}
	}
	return routes, true
}

func (m *Merger) followSource(ctx context.Context, s *source) {
	publish := func(routes []conf.Route) {
		s.published.Store(&publication{routes, time.Now()})
		m.signal()
	}
	for {
		err := s.origin.Watch(ctx, publish)
		if err == nil || ctx.Err() != nil {
			return
		}
		cause := secret.Text(err.Error())
		m.log.Warn("a route source failed; its last routes keep serving", "source", s.name, "cause", cause)
		m.mu.Lock()
		s.failed(cause)
		m.mu.Unlock()
		if !pause(ctx, watchPause) {
			return
		}
	}
}

// update gives a group its routes, and compiles those that it did not have.
func (m *Merger) update(g *group, routes []conf.Route) {
	known := make(map[string]*member, len(g.members))
	for _, member := range slices.Backward(g.members) {
		known[member.definition.ID] = member
	}
	members := make([]*member, len(routes))
	for i := range routes {
		id := routes[i].ID
		if members[i] = known[id]; members[i] == nil || !reflect.DeepEqual(&members[i].definition, &routes[i]) {
			members[i] = m.newMember(g.name, routes[i])
		}
		delete(known, id)
	}
	if !slices.Equal(members, g.members) {
		g.members, m.routesChanged = members, true
	}
}

func (m *Merger) recompile(g *group) {
	for i, member := range g.members {
		g.members[i] = m.newMember(g.name, member.definition)
	}
}

func (m *Merger) newMember(source string, definition conf.Route) *member {
	made := &member{definition: definition}
	route, faults := m.compile(&made.definition)
	if definition.ID == "" {
		faults.Addf(conf.Place{}, "its id is empty")
	}
	if err := definition.Endpoint.Check(); err != nil {
		faults.Addf(conf.Place{}, "%v", err)
	}
	if len(faults) > 0 {
		made.refusal = m.refuse(source, definition.ID, faults[0], false)
	} else {
		made.route = route
	}
	made.static = m.newStaticRoute(&made.definition, made.route)
	return made
}
