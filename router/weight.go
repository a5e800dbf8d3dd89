package router

import "math/rand/v2"

// weight is a route's share in a group. The group is empty for a route in none.
type weight struct {
	group string
	share int64
}

func newWeight(s *Setup) Predicate {
	s.TrimPrefix("weight.")
	w := weight{group: s.String("group"), share: int64(s.Int("weight", -1, 0, 1<<30))}
	if w.share < 0 {
		s.Failf("weight", "this argument is missing")
	}
	if s.shape.weight.group != "" {
		s.Failf("", "a route can be in only one group")
	}
	s.shape.weight = w
	return func(*Request) bool { return w.share > 0 }
}

// draw chooses by weight among the first match and the later candidates of its group that match too.
func (t *Table) draw(r *Request, first *Route) *Route {
	chosen, total := first, first.weight.share
	for rank := r.nextCandidate(); rank >= 0; rank = r.nextCandidate() {
		if route := t.Routes[rank]; route.weight.group == first.weight.group && r.satisfies(route.predicates) {
			if total += route.weight.share; rand.Int64N(total) < route.weight.share {
				chosen = route
			}
		}
	}
	r.satisfies(chosen.predicates) // for its captures
	return chosen
}
