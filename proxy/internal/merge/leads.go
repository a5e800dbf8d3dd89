package merge

import (
	"strings"

	"sluice/chain"
	"sluice/conf"
	"sluice/router"
)

// lead is where a route may send a request: a service or an address, or else the target of a forward.
type lead struct {
	destination string
	forward     pathStart
}

// leadsOf returns a route's endpoint, and what its own filters may put in its place, going by their
// arguments: an lb:// address, and on a forward: route a path. Compiled is nil for a refused route.
func leadsOf(definition *conf.Route, compiled *router.Route) (leads []lead) {
	forwards := definition.Endpoint.Kind == conf.Forward
	if forwards {
		leads = append(leads, lead{forward: startOf(definition.Endpoint.Target)})
	} else if definition.Endpoint.Kind == conf.Proxy {
		leads = append(leads, lead{destination: destination(definition.Endpoint)})
	}
	if compiled == nil {
		return leads
	}
	compiled.Chain.Visit(func(step *chain.Step, _, list, index int) {
		// A declared guard's arguments name whom it asks, and not where the request goes.
		mayReroute := step.Pre != nil && !step.Disabled && (step.Guard == chain.GuardNone || step.Guard == chain.GuardUnknown)
		if list != routeList || !mayReroute || index >= len(definition.Filters) {
			return
		}
		for _, arg := range definition.Filters[index].Args {
			if service, named := strings.CutPrefix(strings.ToLower(arg.Value), "lb://"); named {
				if end := strings.IndexAny(service+"/", "/?#"); end > 0 {
					leads = append(leads, lead{destination: service[:end]})
				}
			} else if forwards && strings.HasPrefix(arg.Value, "/") {
				text, _, _ := strings.Cut(startOf(arg.Value).text, "$")
				leads = append(leads, lead{forward: pathStart{text, true}})
			}
		}
	})
	return leads
}

// destination is an endpoint's service or address.
func destination(endpoint conf.Endpoint) string {
	if endpoint.Service != "" {
		return strings.ToLower(endpoint.Service)
	}
	return strings.ToLower(endpoint.Instance.Address())
}
