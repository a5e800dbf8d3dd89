package router

import (
	"math"
	"slices"

	"sluice/router/internal/pattern"
)

type (
	hostIndex = pattern.Index[pathIndex]
	pathIndex = pattern.Index[ranks]
)

// ranks are those of some routes, ascending.
type ranks struct {
	list []int32
	// present, unless nil, says what each rank in the list has become in the table at hand.
	present []int32
}

const (
	// gone is the present rank of a route that the table no longer has.
	gone = -1
	// maxIndexEntries bounds the product of a route's host and path patterns. Past it, hosts are left out.
	maxIndexEntries = 1024
	// maxDrift is how many routes may come and go before an index is made anew.
	maxDrift = 256
)

// baseIndex is the index of one table, which later ones share while they differ little from it.
// Making one takes time and garbage in proportion to the table: too much to spend on each write.
type baseIndex struct {
	hostIndex
	matchers []*matcher // by rank
}

func newBaseIndex(routes []*Route) *baseIndex {
	base := &baseIndex{matchers: make([]*matcher, len(routes))}
	for rank, route := range routes {
		base.matchers[rank] = route.matcher
		route.addTo(&base.hostIndex)
	}
	return base
}

func (route *Route) addTo(index *hostIndex) {
	hosts, paths, everything := route.hosts, route.paths, []*pattern.Pattern{pattern.Everything}
	if len(paths) == 0 {
		paths = everything
	}
	if len(hosts) == 0 || len(hosts)*len(paths) > max(maxIndexEntries, len(hosts)) {
		hosts = everything
	}
	for _, host := range hosts {
		for _, path := range paths {
			leaf := index.Leaf(host).Leaf(path)
			if last := len(leaf.list) - 1; last < 0 || int(leaf.list[last]) != route.Rank {
				leaf.list = append(leaf.list, int32(route.Rank))
			}
		}
	}
}

// WithRoutes returns a table like t, whose routes are these, in this order. They come from
// CompileRoute or Routes, of t or of a table that t was made from, and keep their filters. The less
// they differ from t's, the less it costs.
func (t *Table) WithRoutes(routes []*Route) *Table {
	next := &Table{Routes: make([]*Route, len(routes)), Unrouted: t.Unrouted, ignored: t.ignored, shared: t.shared, config: t.config, vocabulary: t.vocabulary}
	for rank, route := range routes {
		if rank < len(t.Routes) && t.Routes[rank].matcher == route.matcher {
			next.Routes[rank] = t.Routes[rank]
		} else {
			next.Routes[rank] = &Route{route.Definition, route.Chain, rank, route.matcher}
		}
	}
	if !next.share(t.base) {
		next.base = newBaseIndex(next.Routes)
	}
	return next
}

// share indexes the table with the help of an earlier index, unless they differ too much. It walks
// both lists of routes, and takes one that is not among the base's next few for a new one.
func (t *Table) share(base *baseIndex) bool {
	var recent []*Route
	present := make([]int32, 0, len(base.matchers))
	for rank, route := range t.Routes {
		ahead := base.matchers[len(present):]
		skipped := slices.Index(ahead[:min(len(ahead), maxDrift)], route.matcher)
		if skipped < 0 {
			if recent = append(recent, route); len(recent) > maxDrift {
				return false
			}
			continue
		}
		for range skipped {
			present = append(present, gone)
		}
		present = append(present, int32(rank))
	}
	if kept := len(t.Routes) - len(recent); len(base.matchers)-kept+len(recent) > maxDrift {
		return false
	}
	for len(present) < len(base.matchers) {
		present = append(present, gone)
	}
	if t.base, t.baseRanks = base, present; len(recent) > 0 {
		t.recent = new(hostIndex)
	}
	for _, route := range recent {
		route.addTo(t.recent)
	}
	return true
}

func (t *Table) findCandidates(r *Request) {
	r.candidates = r.candidates[:0]
	if t.base != nil {
		r.search(&t.base.hostIndex, t.baseRanks)
	}
	if t.recent != nil {
		r.search(t.recent, nil)
	}
}

func (r *Request) search(index *hostIndex, present []int32) {
	var labels [][]byte
	if index.NeedsInput() {
		r.readHost()
		labels = r.labels
	}
	clear(r.hostLeaves) // release reaches only the last search's
	clear(r.pathLeaves)
	r.hostLeaves, r.pathLeaves = index.Find(r.hostLeaves[:0], labels), r.pathLeaves[:0]
	for _, paths := range r.hostLeaves {
		r.pathLeaves = paths.Find(r.pathLeaves, r.segments)
	}
	for _, leaf := range r.pathLeaves {
		r.candidates = append(r.candidates, ranks{leaf.list, present})
	}
}

// first returns the lowest present rank, or math.MaxInt32.
func (c *ranks) first() int32 {
	for ; len(c.list) > 0; c.list = c.list[1:] {
		if c.present == nil {
			return c.list[0]
		}
		if rank := c.present[c.list[0]]; rank != gone {
			return rank
		}
	}
	return math.MaxInt32
}

// nextCandidate takes the lowest rank from the candidate lists, or returns -1.
func (r *Request) nextCandidate() int {
	lowest := int32(math.MaxInt32)
	for i := range r.candidates {
		lowest = min(lowest, r.candidates[i].first())
	}
	if lowest == math.MaxInt32 {
		return -1
	}
	for i := range r.candidates {
		if c := &r.candidates[i]; c.first() == lowest {
			c.list = c.list[1:]
		}
	}
	return int(lowest)
}
