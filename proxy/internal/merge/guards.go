package merge

import (
	"cmp"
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

// guardsOf returns the guards of a route that another route may lack: its own, and the shared ones
// that apply only to some paths or hosts.
func guardsOf(route *router.Route, config *conf.Config) (guards []*conf.Spec) {
	lists := [...][]conf.Spec{globalList: config.GlobalFilters, defaultList: config.DefaultFilters, routeList: route.Definition.Filters}
	route.Chain.Visit(func(step *chain.Step, _, list, index int) {
		if !step.IsGuard() || index >= len(lists[list]) {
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
	return filter.Name == guard.Name && len(filter.When)+len(filter.Unless) == 0 &&
		slices.EqualFunc(byName(filter.Args), byName(guard.Args), sameArg)
}

// byName sorts arguments by their keys. Those of one key, or without any, keep their order.
func byName(args []conf.Arg) []conf.Arg {
	return slices.SortedStableFunc(slices.Values(args), func(a, b conf.Arg) int { return cmp.Compare(a.Key, b.Key) })
}
