package router

import (
	"sluice/chain"
	"sluice/conf"
)

// condition compiles a filter's when and unless, or returns nil if it has neither.
//
// They see the path that chose the route, whatever filters have made of it since. If that path has
// two readings, the filter runs when either calls for it, so %2F cannot take a request past a guard.
func (c *compiler) condition(spec conf.Spec) func(*chain.Exchange) (bool, error) {
	if len(spec.When)+len(spec.Unless) == 0 {
		return nil
	}
	var ignored shape
	when, unless := c.predicates(spec.When, &ignored), c.predicates(spec.Unless, &ignored)
	if ignored.weight.group != "" {
		c.faults.Addf(spec.Place, "%s: Weight chooses among routes, so it cannot stand in when or unless", spec.Name)
	}
	return func(x *chain.Exchange) (bool, error) {
		r := newRequest(x)
		defer r.release()
		r.readPath(x.Request.RoutedPath)
		wanted, exempt := r.satisfies(when), len(unless) > 0 && r.satisfies(unless)
		if r.readSplitPath(x.Request.RoutedPath) {
			wanted, exempt = wanted || r.satisfies(when), exempt && r.satisfies(unless)
		}
		return wanted && !exempt, r.matcher.Err
	}
}
