package router

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"sluice/chain"
	"sluice/conf"
)

var (
	errAmbiguousPath   = chain.Fail(http.StatusBadRequest, errors.New(`the path is ambiguous: with %2F, \ or ; read another way, it belongs to another route`))
	errAmbiguousValues = chain.Fail(http.StatusBadRequest, errors.New("the request is ambiguous: by another value or spelling of a header, parameter or cookie, it belongs to another route"))
)

// checkReadings refuses a request that, as some upstream reads it, belongs to a stricter route than the chosen one.
func (t *Table) checkReadings(r *Request, chosen *Route) error {
	if r.valuesDisputed && t.anyRival(r, chosen, chosen.isLaxerThan) {
		return errAmbiguousValues
	}
	for reading := range r.otherPathReadings() {
		stricter := chosen.yieldsTo
		if reading.guardsOnly() {
			stricter = chosen.lacksGuardOf
		} else if t.ignores(r) {
			return errNoRoute
		}
		if t.anyRival(r, chosen, stricter) {
			return errAmbiguousPath
		}
	}
	return nil
}

// anyRival asks about each other route that could take the present reading of the path: those that hold
// by some of the request's values, up to the first that holds by all, and the rest of a weighted group.
func (t *Table) anyRival(r *Request, chosen *Route, stricter func(rival *Route) bool) bool {
	defer func() { r.values = usualValues }()
	settledGroup := ""
	t.findCandidates(r)
	for rank := r.nextCandidate(); rank >= 0 && r.matcher.Err == nil; rank = r.nextCandidate() {
		route := t.Routes[rank]
		group := route.weight.group
		if (settledGroup != "" && group != settledGroup) || !r.satisfiesBy(anyValue, route) {
			continue
		}
		certain := r.satisfiesBy(everyValue, route)
		drawnAlike := group != "" && group == chosen.weight.group && r.satisfiesBy(everyValue, chosen)
		switch {
		case certain && (route == chosen || drawnAlike):
			return false
		case route != chosen && !drawnAlike && stricter(route):
			return true
		case certain && group == "":
			return false
		case certain:
			settledGroup = group
		}
	}
	return false
}

func (r *Request) satisfiesBy(values valueReading, route *Route) bool {
	r.values = values
	return r.satisfies(route.predicates)
}

// yieldsTo reports whether a path that may belong to the rival must not take this route. An earlier
// route is an exception to this one.
func (route *Route) yieldsTo(rival *Route) bool {
	return rival.Rank < route.Rank || route.isLaxerThan(rival)
}

// isLaxerThan reports whether the rival could refuse what this route lets pass. One that does not proxy
// may be there to turn requests away, or may forward them to a guard.
func (route *Route) isLaxerThan(rival *Route) bool {
	return rival.Definition.Endpoint.Kind != conf.Proxy || route.lacksGuardOf(rival)
}

// lacksGuardOf reports whether the rival has a filter that may refuse a caller, and that this route lacks.
func (route *Route) lacksGuardOf(rival *Route) bool {
	return slices.ContainsFunc(rival.guards, func(guard guardID) bool { return !slices.Contains(route.guards, guard) })
}

// guardID is equal for guards that are written alike, with their arguments and conditions.
type guardID [sha256.Size]byte

// guardIDs identifies the steps that may refuse a caller. Each spec is that of the step at its index.
func guardIDs(specs []conf.Spec, steps []chain.Step) (ids []guardID) {
	for i, step := range steps {
		if step.Guard != chain.GuardNone && !step.Disabled {
			digest := sha256.New()
			writeSpec(digest, specs[i])
			ids = append(ids, guardID(digest.Sum(nil)))
		}
	}
	return ids
}

func writeSpec(w io.Writer, spec conf.Spec) {
	fmt.Fprintf(w, "%q %d %d", spelled(spec), len(spec.When), len(spec.Unless))
	for _, predicate := range slices.Concat(spec.When, spec.Unless) {
		writeSpec(w, predicate)
	}
}
