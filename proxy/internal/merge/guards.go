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

// guard is a filter that may refuse a caller.
type guard struct {
	*conf.Spec
	// undeclared is true if it counts only because it does not say what it is.
	undeclared bool
}

// guardsOf returns the guards of a route that another route may lack: its own, and the shared ones
// that apply only to some hosts, or to some paths that the route may take.
func guardsOf(route *router.Route, paths []pathStart, config *conf.Config) (guards []guard) {
	lists := [...][]conf.Spec{globalList: config.GlobalFilters, defaultList: config.DefaultFilters, routeList: route.Definition.Filters}
	route.Chain.Visit(func(step *chain.Step, _, list, index int) {
		if !step.IsGuard() || index >= len(lists[list]) {
			return
		}
		spec := &lists[list][index]
		if list == routeList || (slices.ContainsFunc(spec.When, selectsTarget) && mayApplyTo(spec, paths)) {
			guards = append(guards, guard{spec, step.Guard == chain.GuardUnknown})
		}
	})
	return guards
}

func selectsTarget(predicate conf.Spec) bool {
	return predicate.Name == "Path" || predicate.Name == "Host"
}

func mayApplyTo(filter *conf.Spec, paths []pathStart) bool {
	return slices.ContainsFunc(pathStarts(filter.When), func(wanted pathStart) bool { return slices.ContainsFunc(paths, wanted.overlaps) })
}

// missingGuard returns one of the guards that a generated route does not apply, or nil. It prefers a declared one.
func missingGuard(guards []guard, generated *conf.Route, config *conf.Config) (missing *guard) {
	for i := range guards {
		applies := func(filter conf.Spec) bool { return doesAsMuch(&filter, guards[i].Spec) }
		if slices.ContainsFunc(generated.Filters, applies) || slices.ContainsFunc(config.DefaultFilters, applies) ||
			slices.ContainsFunc(config.GlobalFilters, applies) {
			continue
		}
		if !guards[i].undeclared {
			return &guards[i]
		}
		missing = cmp.Or(missing, &guards[i])
	}
	return missing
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
