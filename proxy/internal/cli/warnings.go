package cli

import (
	"slices"

	"sluice/chain"
	"sluice/conf"
	"sluice/router"
)

// addressOrder is that of the filters that replace a request's whole address.
const addressOrder = 10001

// filterWarnings collects what the filters of the file's routes say of their place. A global or default
// filter is meant for many routes, so it is reported only if it has the same to say on all.
func filterWarnings(config *conf.Config, table *router.Table) (warnings conf.Faults) {
	routesOf := map[conf.Fault]int{}
	for _, route := range table.Routes {
		own, shared := routeWarnings(config, route)
		warnings = append(warnings, own...)
		for _, warning := range shared {
			if routesOf[warning]++; routesOf[warning] == len(table.Routes) {
				warnings = append(warnings, warning)
			}
		}
	}
	return warnings
}

func routeWarnings(config *conf.Config, route *router.Route) (own, shared conf.Faults) {
	definition := route.Definition
	lists := [...][]conf.Spec{config.GlobalFilters, config.DefaultFilters, definition.Filters}
	type origin struct{ list, index int }
	var steps []chain.Step
	var origins []origin
	route.Chain.Visit(func(step *chain.Step, _, list, index int) {
		if !step.Disabled {
			steps, origins = append(steps, *step), append(origins, origin{list, index})
		}
	})
	proxies := mayProxy(config, definition, steps)
	if !proxies && (definition.Timeout != 0 || definition.ConnectTimeout != 0) {
		own.Addf(definition.Place, "route %q calls no upstream, so its timeouts have no effect", definition.ID)
	}
	for at, step := range steps {
		if step.Warnings == nil {
			continue
		}
		into, mayCall := &shared, true // routes that are not in the file get it too
		if origins[at].list == len(lists)-1 {
			into, mayCall = &own, proxies
		}
		for _, message := range step.Warnings(steps, at, mayCall) {
			warning := conf.Fault{Place: lists[origins[at].list][origins[at].index].Place, Message: step.Name + ": " + message}
			if !slices.Contains(*into, warning) {
				*into = append(*into, warning)
			}
		}
	}
	return own, shared
}

// mayProxy is false of a route that answers every request by itself.
func mayProxy(config *conf.Config, route *conf.Route, steps []chain.Step) bool {
	mayChooseEndpoint := false
	for _, step := range steps {
		if step.Pre == nil {
			continue
		}
		if step.Status != 0 && step.Applies == nil {
			return false
		}
		replacesAddress := step.Order != nil && *step.Order == addressOrder
		mayBeCustom := step.Guard == chain.GuardUnknown || config.Lua.Dir != ""
		mayChooseEndpoint = mayChooseEndpoint || replacesAddress || mayBeCustom
	}
	return route.Endpoint.Kind != conf.NoOp || mayChooseEndpoint
}
