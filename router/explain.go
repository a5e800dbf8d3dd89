package router

import (
	"cmp"
	"slices"
	"strings"

	"sluice/chain"
	"sluice/conf"
)

// maxListed is the most near misses, and the most later matches, in a Verdict.
const maxListed = 10

// Verdict is the outcome of a match, with its reasons.
type Verdict struct {
	Route *Route // nil if Err says why there is none
	Err   error
	// Ignored reports that one of ignored_paths is the reason.
	Ignored bool
	// Variables name what the route's patterns captured.
	Variables []string

	// Group is the route's weighted group, and Weights are those of its routes that match.
	Group   string
	Weights map[*Route]int64
	// Later are the first few routes that match too, but come too late.
	Later []*Route
	// Timed reports that the verdict could be another at another time.
	Timed bool
}

// Explain is Match without chance. Of a weighted group it takes the route whose id is in draw, or
// else the heaviest.
func (t *Table) Explain(x *chain.Exchange, draw []string) (v Verdict) {
	probe := *x // takes the variables of whichever route chance picks
	v.Route, v.Err = t.Match(&probe)
	if x.Request.RoutedPath = x.Request.Path; v.Err != nil && v.Err != errNoRoute { //nolint:errorlint // this very failure, not any 404
		return v
	}
	r := newRequest(x)
	defer r.release()
	if t.ignoresAnyReading(r) {
		v.Ignored = true
		return v
	}
	if v.Route != nil {
		v.Group = v.Route.weight.group
		if !r.holds(v.Route.predicates) {
			r.askedMethod = x.Request.Header.Get(askedMethodHeader) // it took the request as a preflight
		}
	}
	t.survey(r, &v, draw)
	if v.Route == nil {
		return v
	}
	r.satisfies(v.Route.predicates)
	r.exportCaptures()
	for _, capture := range r.matcher.Captures {
		v.Variables = append(v.Variables, capture.Name)
	}
	x.RouteID, x.Endpoint = v.Route.Definition.ID, &v.Route.Definition.Endpoint
	return v
}

func (t *Table) ignoresAnyReading(r *Request) bool {
	r.readPath(r.Request.Path)
	if len(t.ignored) == 0 {
		return false
	}
	if t.ignores(r) {
		return true
	}
	for reading := range r.otherPathReadings() {
		if !reading.guardsOnly() && t.ignores(r) {
			return true
		}
	}
	return false
}

// survey goes through all the candidates, where Match stops at the first that fits.
func (t *Table) survey(r *Request, v *Verdict, draw []string) {
	t.findCandidates(r)
	taken := false
	for rank := r.nextCandidate(); rank >= 0; rank = r.nextCandidate() {
		route := t.Routes[rank]
		failed, inGroup := r.failures(route), v.Group != "" && route.weight.group == v.Group
		specs := route.Definition.Predicates
		if (!taken || inGroup) && slices.ContainsFunc(specs, isTimed) && !slices.ContainsFunc(failed, func(i int) bool { return !isTimed(specs[i]) }) {
			v.Timed = true
		}
		switch {
		case len(failed) > 0 || v.Route == nil:
			continue
		case inGroup:
			if v.Weights == nil {
				v.Weights, v.Route = map[*Route]int64{}, route
			}
			v.Weights[route] = route.weight.share
			if !slices.Contains(draw, v.Route.Definition.ID) && (slices.Contains(draw, route.Definition.ID) || route.weight.share > v.Route.weight.share) {
				v.Route = route
			}
		case taken && len(v.Later) < maxListed:
			v.Later = append(v.Later, route)
		}
		taken = true
	}
}

func isTimed(spec conf.Spec) bool {
	return spec.Name == "After" || spec.Name == "Before" || spec.Name == "Between"
}

// failures lists the route's predicates that do not hold.
func (r *Request) failures(route *Route) (failed []int) {
	for i := range route.predicates {
		if !r.holds(route.predicates[i : i+1]) {
			failed = append(failed, i)
		}
	}
	return failed
}

// holds is satisfies for predicates that Match might not have come to, and that may panic here.
func (r *Request) holds(predicates []Predicate) bool {
	defer func() { _ = recover() }()
	return r.satisfies(predicates)
}

// Miss is a route that nearly took a request.
type Miss struct {
	Route *Route
	// Failed are the places in the definition's Predicates of those that do not hold.
	Failed []int

	distance int
}

// Misses returns the closest few of the routes before the winner, which may be nil, in the order
// of matching, and how many more came close. A route comes close if it takes the request's path, or
// if only its Path fails and that starts like the request's.
func (t *Table) Misses(x *chain.Exchange, winner *Route) (closest []Miss, more int) {
	r := newRequest(x)
	defer r.release()
	r.readPath(x.Request.Path)
	earlier := t.Routes
	if winner != nil {
		earlier = earlier[:winner.Rank]
	}
	for _, route := range earlier {
		if miss := (Miss{Route: route, Failed: r.failures(route)}); miss.measure(r) {
			closest = append(closest, miss)
		}
	}
	slices.SortStableFunc(closest, func(a, b Miss) int { return cmp.Compare(a.distance, b.distance) })
	more = max(len(closest)-maxListed, 0)
	closest = closest[:len(closest)-more]
	slices.SortFunc(closest, func(a, b Miss) int { return cmp.Compare(a.Route.Rank, b.Route.Rank) })
	return closest, more
}

// measure sets the distance, and reports whether it is short enough to speak of.
func (m *Miss) measure(r *Request) bool {
	const wrongPath = 1 << 16 // further than any number of other failures
	specs := m.Route.Definition.Predicates
	m.distance = len(m.Failed)
	for _, i := range m.Failed {
		if specs[i].Name == "Path" {
			shared := 0
			for _, arg := range specs[i].Args {
				shared = max(shared, sharedSegments(arg.Value, r.segments))
			}
			m.distance = wrongPath - shared
			return len(m.Failed) == 1 && shared > 0
		}
	}
	return len(m.Failed) > 0
}

// sharedSegments counts the literal segments that a pattern starts with in common with a path, in
// any letter case.
func sharedSegments(pattern string, segments [][]byte) (shared int) {
	rest := strings.TrimPrefix(pattern, "/")
	for _, segment := range segments {
		var word string
		if word, rest, _ = strings.Cut(rest, "/"); chain.EqualFold(segment, word) {
			shared++
		} else if !strings.ContainsAny(word, "*?{") {
			break
		}
	}
	return shared
}
