package router

import (
	"sluice/chain"
	"sluice/conf"
)

// addCondition compiles a filter's when and unless, if it has any.
//
// They see the path that chose the route, whatever filters have made of it since. If the request has
// several readings, the filter runs when any calls for it, so no spelling takes a request past a guard.
func (c *compiler) addCondition(step *chain.Step, spec conf.Spec) {
	if len(spec.When)+len(spec.Unless) == 0 {
		return
	}
	var ignored shape
	when, unless := c.predicates(spec.When, &ignored), c.predicates(spec.Unless, &ignored)
	if ignored.weight.group != "" {
		c.faults.Addf(spec.Place, "%s: Weight chooses among routes, so it cannot stand in when or unless", spec.Name)
	}
	ofGuard := step.IsGuard() || step.Guard == chain.GuardRate
	step.Applies = (&condition{when: when, unless: unless, ofGuard: ofGuard, everyValue: ofGuard || answers(step)}).applies
	step.AppliesByTarget = !when.beyondTarget && !unless.beyondTarget
}

type condition struct {
	when, unless conjunction
	// ofGuard is true of a guard or a rate limit.
	ofGuard bool
	// everyValue makes each reading of a header, parameter or cookie count, and not only the usual one.
	everyValue bool
}

func (c *condition) applies(x *chain.Exchange) (bool, error) {
	r := newRequest(x)
	defer r.release()
	r.forGuard = c.ofGuard
	r.readPath(x.Request.RoutedPath)
	wanted := c.wanted(r, c.when.predicates)
	exempt := len(c.unless.predicates) > 0 && c.exempt(r, c.unless.predicates)

	// Only the predicates of the path can say otherwise in another reading of it.
	mayBeWanted := r.pathDisputed && !wanted && len(c.when.ofPath) > 0 && c.wanted(r, c.when.ofRest)
	mayLoseExemption := exempt && len(c.unless.ofPath) > 0
	if mayBeWanted || (wanted && mayLoseExemption) {
		for reading := range r.otherPathReadings() {
			if c.ofGuard || !reading.guardsOnly() {
				wanted = wanted || c.wanted(r, c.when.ofPath)
				exempt = exempt && c.exempt(r, c.unless.ofPath)
			}
		}
	}
	return wanted && !exempt, r.matcher.Err
}

func (c *condition) wanted(r *Request, when []Predicate) bool {
	if c.everyValue {
		return r.weighPredicates(when) != never
	}
	return r.satisfies(when)
}

func (c *condition) exempt(r *Request, unless []Predicate) bool {
	if c.everyValue {
		return r.weighPredicates(unless) == certainly
	}
	return r.satisfies(unless)
}
