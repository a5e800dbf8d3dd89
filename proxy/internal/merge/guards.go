package merge

import (
	"slices"

	"sluice/chain"
	"sluice/conf"
	"sluice/router"
)

// The lists that a chain's steps come from, as chain.Visit numbers them.
const (
	globalList = iota
	defaultList
	routeList
)

// mayRefuse is true of a step that can keep a caller from the endpoint because of who the caller is.
func mayRefuse(step *chain.Step) bool {
	switch {
	case step.Disabled:
		return false
	case step.Guard == chain.GuardUnknown:
		return step.Pre != nil || step.Around != nil
	}
	return step.Guard != chain.GuardNone && step.Guard != chain.GuardRate
}

// guardsOf returns the guards of a route that another route may lack: its own, and the shared ones
// that apply only to some paths or hosts.
func guardsOf(route *router.Route, config *conf.Config) (guards []*conf.Spec) {
	lists := [...][]conf.Spec{globalList: config.GlobalFilters, defaultList: config.DefaultFilters, routeList: route.Definition.Filters}
	route.Chain.Visit(func(step *chain.Step, _, list, index int) {
		if !mayRefuse(step) || index >= len(lists[list]) {
			return
		}
		spec := &lists[list][index]
		if list == routeList || slices.ContainsFunc(spec.When, selectsTarget) {
			guards = append(guards, spec)
		}
	})
	return guards
}

func selectsTarget(predicate conf.Spec) bool {
	return predicate.Name == "Path" || predicate.Name == "Host"
}

// missingGuard returns the first of the guards that a generated route does not apply, or nil.
func missingGuard(guards []*conf.Spec, generated *conf.Route, config *conf.Config) *conf.Spec {
	for _, guard := range guards {
		applies := func(filter conf.Spec) bool { return doesAsMuch(&filter, guard) }
		if !slices.ContainsFunc(generated.Filters, applies) && !slices.ContainsFunc(config.DefaultFilters, applies) &&
			!slices.ContainsFunc(config.GlobalFilters, applies) {
			return guard
		}
	}
	return nil
}

// doesAsMuch is true of a filter that is the guard, without conditions.
func doesAsMuch(filter, guard *conf.Spec) bool {
	sameArg := func(a, b conf.Arg) bool { return a.Key == b.Key && a.Value == b.Value }
	return filter.Name == guard.Name && len(filter.When)+len(filter.Unless) == 0 && slices.EqualFunc(filter.Args, guard.Args, sameArg)
}
