package merge

import (
	"cmp"
	"fmt"
	"slices"

	"sluice/conf"
	"sluice/proxy/internal/secret"
	"sluice/router"
)

// Refusal is why a route of some source is not served as that source has it.
type Refusal struct {
	ID string `json:"id"`
	// Field is empty if the fault is in the route as a whole.
	Field   string `json:"field,omitempty"`
	Message string `json:"message"`
	// Serving is true if an earlier version of the route is still served.
	Serving bool `json:"serving"`
}

func (m *Merger) refuse(source, id string, fault conf.Fault, serving bool) *Refusal {
	r := &Refusal{ID: id, Field: fault.Place.String(), Message: fault.Message, Serving: serving}
	message := "a route is refused"
	if serving {
		message += "; its last good version keeps serving"
	}
	m.log.Error(message, "source", source, "route", id, "cause", r.Message, "at", r.Field)
	return r
}

// compile returns nil and faults that quote no secret, if the route has any.
func (m *Merger) compile(definition *conf.Route) (route *router.Route, faults conf.Faults) {
	defer func() {
		if cause := recover(); cause != nil {
			faults = conf.Faults{{Message: fmt.Sprint("a filter or predicate panicked on its arguments: ", cause)}}
		}
		for i := range faults {
			route, faults[i].Message = nil, secret.Message(faults[i].Message, definition.Predicates, definition.Filters)
		}
	}()
	return m.file.table.CompileRoute(definition)
}

// placed is a route with its order at hand.
type placed struct {
	order int
	route *router.Route
}

// workspace is what assemble keeps for its next call, since garbage of this size would bring on the
// collector, and with it slow requests, every few writes.
type workspace struct {
	placed []placed
	routes []*router.Route
}

// split divides a file's routes: behind the others go a bare /** and what follows it in its order.
func split(table *router.Table) (early, late []placed) {
	for _, route := range table.Routes {
		p := placed{route.Definition.Order, route}
		if catchesAll(route.Definition) || (len(late) > 0 && late[len(late)-1].order == p.order) {
			late = append(late, p)
		} else {
			early = append(early, p)
		}
	}
	return early, late
}

// assemble puts the routes in order. Among those of one order the file's come first, then the
// store's, the Go sources' and the locator's; but a bare /** that someone wrote comes after them all.
func (m *Merger) assemble() *router.Table {
	others := m.admit()
	if len(m.stored.inOrder())+len(others) == 0 {
		m.workspace = workspace{}
		return m.file.table
	}
	clear(m.workspace.placed)
	clear(m.workspace.routes)
	all, late := m.workspace.placed[:0], slices.Clip(m.file.late)
	all = append(all, m.file.early...)
	for _, entry := range m.stored.inOrder() {
		if entry.live && entry.catchesAll {
			late = append(late, placed{entry.order, entry.route})
		} else if entry.live {
			all = append(all, placed{entry.order, entry.route})
		}
	}
	all = append(append(all, others...), late...)
	slices.SortStableFunc(all, func(a, b placed) int { return cmp.Compare(a.order, b.order) })
	routes := m.workspace.routes[:0]
	for _, p := range all {
		routes = append(routes, p.route)
	}
	m.workspace = workspace{all, routes}
	return m.table.WithRoutes(routes)
}

// admit returns the routes of the Go sources and the locator whose ids are free.
func (m *Merger) admit() (routes []placed) {
	taken := map[string]bool{}
	take := func(member *member) bool {
		id := member.definition.ID
		member.admitted = !taken[id] && !m.idTaken(id)
		if member.admitted {
			if taken[id] = true; !member.definition.Disabled {
				routes = append(routes, placed{member.definition.Order, member.route})
			}
		}
		return member.admitted
	}
	for _, source := range m.sources {
		for _, member := range source.members {
			switch {
			case member.route == nil:
			case take(member):
				member.refusal = nil
			case member.refusal == nil:
				member.refusal = m.refuse(source.name, member.definition.ID, conf.Fault{Message: "its id is taken"}, false)
			}
		}
	}
	m.admitGenerated(take)
	return routes
}

// idTaken reports that the file or the store has a route with this id.
func (m *Merger) idTaken(id string) bool {
	entry := m.stored.byID[id]
	return m.file.ids[id] || (entry != nil && entry.route != nil)
}

func catchesAll(route *conf.Route) bool {
	return !slices.ContainsFunc(route.Predicates, func(p conf.Spec) bool {
		return p.Name != "Path" || !slices.ContainsFunc(p.Args, func(arg conf.Arg) bool { return arg.Value == "/**" })
	})
}
