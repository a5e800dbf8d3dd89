package router

import (
	"sluice/chain"
	"sluice/conf"
)

// condition compiles a filter's when and unless, or returns nil if it has neither.
//
// They see the path that chose the route, whatever filters have made of it since. If the request has
// several readings, the filter runs when any calls for it, so no spelling takes a request past a guard.
func (c *compiler) condition(spec conf.Spec, guard chain.Guard) func(*chain.Exchange) (bool, error) {
	if len(spec.When)+len(spec.Unless) == 0 {
		return nil
	}
	var ignored shape
	when, unless := c.predicates(spec.When, &ignored), c.predicates(spec.Unless, &ignored)
	if ignored.weight.group != "" {
		c.faults.Addf(spec.Place, "%s: Weight chooses among routes, so it cannot stand in when or unless", spec.Name)
	}
	return (&condition{when: when, unless: unless, ofGuard: guard != chain.GuardNone}).applies
}

type condition struct {
	when, unless []Predicate
	ofGuard      bool
}

func (c *condition) applies(x *chain.Exchange) (bool, error) {
	r := newRequest(x)
	defer r.release()
	r.readPath(x.Request.RoutedPath)
	wanted, exempt := c.wanted(r), c.exempt(r)
	for reading := range r.otherPathReadings() {
		if c.ofGuard || !reading.guardsOnly() {
			wanted = wanted || c.wanted(r)
			exempt = exempt && c.exempt(r)
		}
	}
	return wanted && !exempt, r.matcher.Err
}

func (c *condition) wanted(r *Request) bool {
	if c.ofGuard {
		r.values = anyValue
	}
	return r.satisfies(c.when)
}

func (c *condition) exempt(r *Request) bool {
	if c.ofGuard {
		r.values = everyValue
	}
	return len(c.unless) > 0 && r.satisfies(c.unless)
}
