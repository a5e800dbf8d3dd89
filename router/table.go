// Package router compiles route definitions into one immutable table, and finds a request's route in it.
package router

import (
	"errors"
	"math"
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

	predicates   []Predicate
	weight       weight
	hosts, paths []*pattern.Pattern
}

// Table is a set of routes. Match gives what a scan of Routes would, but looks only at the routes
// that an index on host and path leaves as candidates.
type Table struct {
	// Routes are in the order of matching. Do not change them.
	Routes []*Route
	// Unrouted is the chain for a request that Match refused.
	Unrouted *chain.Chain

	index      pattern.Index[pathIndex]
	ignored    []Predicate
	config     *conf.Config
	vocabulary Vocabulary
}

type (
	pathIndex = pattern.Index[ranks]
	ranks     []int32 // ascending
)

var (
	errNoRoute      = chain.Fail(http.StatusNotFound, nil)
	errEncodedSlash = chain.Fail(http.StatusBadRequest, errors.New("the path is ambiguous: with %2F read as a slash, it belongs to another route"))
)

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

	var other *Route
	if r.readSplitPath(path) {
		if t.ignores(r) {
			return nil, errNoRoute
		}
		other = t.first(r)
	}
	if r.readPath(path); t.ignores(r) {
		return nil, errNoRoute
	}
	route := t.first(r)
	switch {
	case r.matcher.Err != nil:
		return nil, chain.Fail(http.StatusInternalServerError, r.matcher.Err)
	case route == nil:
		return nil, errNoRoute
	case other != nil && other.Rank < route.Rank:
		return nil, errEncodedSlash
	}
	if route.weight.group != "" {
		if route = t.draw(r, route); r.matcher.Err != nil {
			return nil, chain.Fail(http.StatusInternalServerError, r.matcher.Err)
		}
	}
	r.exportCaptures()
	x.RouteID, x.Endpoint = route.Definition.ID, &route.Definition.Endpoint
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

func (t *Table) findCandidates(r *Request) {
	var labels [][]byte
	if t.index.NeedsInput() {
		r.readHost()
		labels = r.labels
	}
	r.hostLeaves, r.pathLeaves, r.candidates = t.index.Find(r.hostLeaves[:0], labels), r.pathLeaves[:0], r.candidates[:0]
	for _, paths := range r.hostLeaves {
		r.pathLeaves = paths.Find(r.pathLeaves, r.segments)
	}
	for _, leaf := range r.pathLeaves {
		r.candidates = append(r.candidates, *leaf)
	}
}

// nextCandidate takes the lowest rank from the candidate lists, or returns -1.
func (r *Request) nextCandidate() int {
	lowest := int32(math.MaxInt32)
	for _, list := range r.candidates {
		if len(list) > 0 {
			lowest = min(lowest, list[0])
		}
	}
	if lowest == math.MaxInt32 {
		return -1
	}
	for i, list := range r.candidates {
		if len(list) > 0 && list[0] == lowest {
			r.candidates[i] = list[1:]
		}
	}
	return int(lowest)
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

// maxIndexEntries bounds the product of a route's host and path patterns. Past it, hosts are left out.
const maxIndexEntries = 1024

func (t *Table) add(route *Route) {
	hosts, paths := route.hosts, route.paths
	route.Rank = len(t.Routes)
	t.Routes = append(t.Routes, route)
	everything := []*pattern.Pattern{pattern.Everything}
	if len(paths) == 0 {
		paths = everything
	}
	if len(hosts) == 0 || len(hosts)*len(paths) > max(maxIndexEntries, len(hosts)) {
		hosts = everything
	}
	for _, host := range hosts {
		for _, path := range paths {
			leaf := t.index.Leaf(host).Leaf(path)
			if last := len(*leaf) - 1; last < 0 || int((*leaf)[last]) != route.Rank {
				*leaf = append(*leaf, int32(route.Rank))
			}
		}
	}
}
