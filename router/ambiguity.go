package router

import (
	"errors"
	"iter"
	"net/http"
	"slices"

	"sluice/chain"
)

var (
	errAmbiguousPath   = chain.Fail(http.StatusBadRequest, errors.New(`the path is ambiguous: with %2F, \ or ; read another way, it belongs to another route`))
	errAmbiguousValues = chain.Fail(http.StatusBadRequest, errors.New("the request is ambiguous: by another value or spelling of a header, parameter or cookie, it belongs to another route"))
)

// checkReadings refuses a request that, as some upstream reads it, belongs to a stricter route than the chosen one.
func (t *Table) checkReadings(r *Request, chosen *Route) error {
	if r.valuesDisputed {
		for rival := range t.rivals(r, chosen) {
			if chosen.isLaxerThan(rival) {
				return errAmbiguousValues
			}
		}
	}
	err := t.checkPathReadings(r, chosen)
	if errors.Is(r.matcher.Err, errManyReadings) && !t.mayHaveRival(chosen) {
		r.matcher.Err = nil // the readings that were not tried could not matter
	}
	return err
}

func (t *Table) checkPathReadings(r *Request, chosen *Route) error {
	var fallback *Route // a rival that has been found to protect nothing
	for reading := range r.otherPathReadings() {
		if !reading.guardsOnly() && t.ignores(r) {
			return errNoRoute
		}
		for rival := range t.rivals(r, chosen) {
			switch {
			case chosen.lacksGuardOf(rival):
				return errAmbiguousPath
			case reading.guardsOnly(), rival == fallback, !chosen.yieldsTo(rival):
				continue
			case fallback == nil && rival.Rank > chosen.Rank && t.isOnlyAFallback(r.Exchange, rival, chosen):
				fallback = rival
			default:
				return errAmbiguousPath
			}
		}
	}
	return nil
}

// yieldsTo reports whether a path that may belong to the rival must not take this route. An earlier
// route is an exception to this one.
func (route *Route) yieldsTo(rival *Route) bool {
	return rival.Rank < route.Rank || route.isLaxerThan(rival)
}

// mayHaveRival is false if no path at all could count against the chosen route.
func (t *Table) mayHaveRival(chosen *Route) bool {
	return len(t.ignored) > 0 || slices.ContainsFunc(t.Routes, func(other *Route) bool { return other != chosen && chosen.yieldsTo(other) })
}

// rivals yields the other routes that could take the present reading of the path.
func (t *Table) rivals(r *Request, chosen *Route) iter.Seq[*Route] {
	return func(yield func(*Route) bool) { t.findRivals(r, chosen, yield) }
}

// findRivals goes through the routes that possibly match, up to the first that certainly does. If that one
// is in a weighted group, the rest of the group follows.
func (t *Table) findRivals(r *Request, chosen *Route, yield func(*Route) bool) {
	// If the chosen route is in the draw of this reading too, the others of its group are no rivals.
	drawnAlike := chosen.weight.group != "" && r.weigh(&chosen.conjunction) == certainly
	finalGroup := ""
	t.findCandidates(r)
	for rank := r.nextCandidate(); rank >= 0 && r.matcher.Err == nil; rank = r.nextCandidate() {
		route := t.Routes[rank]
		group := route.weight.group
		if finalGroup != "" && group != finalGroup {
			continue
		}
		match := r.weigh(&route.conjunction)
		isRival := route != chosen && (!drawnAlike || group != chosen.weight.group)
		if match != never && isRival && !yield(route) {
			return
		}
		if match == certainly {
			if group == "" || !isRival {
				return
			}
			finalGroup = group
		}
	}
}
