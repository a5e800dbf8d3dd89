package chain

import (
	"cmp"
	"math"
	"slices"
)

// Step is a filter with what the configuration says about its use.
type Step struct {
	Filter
	Name string
	// Applies, if not nil, is asked once per request, when the filter's turn first comes.
	Applies func(*Exchange) (bool, error)
	// AppliesByTarget promises that Applies reads only the method, the host and the path.
	AppliesByTarget bool
	Disabled        bool
	Tally           *Tally // may be nil

	order  int
	shared int // the same for a global or default filter in every route; 0 for a route's own
	done   func(*Exchange) error

	list  uint8 // which of New's lists it came from,
	index int32 // and where in it
}

// Chain is a route's filters, sorted.
type Chain struct{ steps []Step }

// New sorts filters as Spring does. Default filters count from 1, and so do the route's; a filter
// with an order of its own keeps it; a global one without goes last. On a tie, global filters come
// first, then default ones.
func New(global, defaults, route []Step) *Chain {
	steps := make([]Step, 0, len(global)+len(defaults)+len(route))
	for kind, list := range [...][]Step{global, defaults, route} {
		for i, step := range list {
			switch {
			case step.Order != nil:
				step.order = *step.Order
			case kind == 0:
				step.order = math.MaxInt32
			default:
				step.order = i + 1
			}
			if step.list, step.index = uint8(kind), int32(i); kind < 2 {
				step.shared = 2*i + kind + 1
			}
			if done := step.Done; done != nil {
				step.done = func(x *Exchange) error {
					done(x)
					return nil
				}
			}
			steps = append(steps, step)
		}
	}
	slices.SortStableFunc(steps, func(a, b Step) int { return cmp.Compare(a.order, b.order) })
	return &Chain{steps}
}
