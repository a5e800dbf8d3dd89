// Package router compiles route definitions into one immutable table, and finds a request's route in it.
package router

import (
	"errors"
	"net/http"
	"runtime/debug"

	"sluice/chain"
	"sluice/chain/escape"
	"sluice/conf"
	"sluice/router/internal/pattern"
)

// Route is a compiled route.
type Route struct {
	Definition *conf.Route
	Chain      *chain.Chain
	// Rank is the route's place in Table.Routes.
	Rank int

	*matcher
}

// matcher is the part of a route that is the same at any rank, and so what tables know it by.
type matcher struct {
	conjunction
	weight       weight
	hosts, paths []*pattern.Pattern

	protection
	ownCORS      bool
	namesOptions bool // a Method predicate lists OPTIONS
}

// Table is a set of routes. Match gives what a scan of Routes would, but looks only at the routes
// that an index on host and path leaves as candidates.
type Table struct {
	// Routes are in the order of matching. Do not change them.
	Routes []*Route
	// Unrouted is the chain for a request that Match refused.
	Unrouted *chain.Chain

	// base may be that of an earlier table. Then baseRanks has the present rank of each of its routes,
	// or gone, and recent is the index of the routes that it lacks.
	base      *baseIndex
	baseRanks []int32
	recent    *hostIndex

	ignored    []Predicate
	shared     *sharedFilters
	config     *conf.Config
	vocabulary Vocabulary
}

var errNoRoute = chain.Fail(http.StatusNotFound, nil)

// Match finds the route for the request's present path, and gives the exchange its variables, id
// and endpoint. The error is a *chain.Failure.
func (t *Table) Match(x *chain.Exchange) (_ *Route, err error) {
	path := x.Request.Path
	x.Request.RoutedPath = path
	if string(path) != "*" {
		if err := escape.CheckPath(path); err != nil {
			return nil, chain.Fail(http.StatusBadRequest, err)
		}
	}
	r := newRequest(x)
	defer r.release()
	defer func() {
		if value := recover(); value != nil {
			err = chain.Fail(http.StatusInternalServerError, &chain.Panic{Value: value, Stack: debug.Stack()})
		}
	}()

	route, err := t.choose(r)
	switch {
	case errors.Is(r.matcher.Err, errManyReadings):
		return nil, errManyReadings
	case r.matcher.Err != nil:
		return nil, chain.Fail(http.StatusInternalServerError, r.matcher.Err)
	case err != nil:
		return nil, err
	}
	r.exportCaptures()
	x.RouteID, x.Endpoint = route.Definition.ID, &route.Definition.Endpoint
	return route, nil
}

// choose finds the route, and leaves its captures in the request.
func (t *Table) choose(r *Request) (*Route, error) {
	r.readPath(r.Request.Path)
	if t.ignores(r) {
		return nil, errNoRoute
	}
	route := t.first(r)
	if isPreflight(&r.Request) {
		route = t.preflightRoute(r, route)
	}
	if route == nil {
		return nil, errNoRoute
	}
	if route.weight.group != "" {
		route = t.draw(r, route)
	}
	if r.pathDisputed || r.valuesDisputed {
		if err := t.checkReadings(r, route); err != nil {
			return nil, err
		}
		r.satisfies(route.predicates) // for its captures
	}
	return route, nil
}

// ignores reports that one of ignored_paths takes the request's present reading of its path.
func (t *Table) ignores(r *Request) bool {
	for i := range t.ignored {
		if r.satisfies(t.ignored[i : i+1]) {
			return true
		}
	}
	return false
}

func (t *Table) first(r *Request) *Route {
	t.findCandidates(r)
	for rank := r.nextCandidate(); rank >= 0 && r.matcher.Err == nil; rank = r.nextCandidate() {
		if route := t.Routes[rank]; r.satisfies(route.predicates) {
			return route
		}
	}
	return nil
}

func (r *Request) satisfies(predicates []Predicate) bool {
	r.dropCaptures(0)
	for _, holds := range predicates {
		if !holds(r) {
			return false
		}
	}
	return true
}
