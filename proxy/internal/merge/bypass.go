package merge

import (
	"slices"

	"sluice/conf"
	"sluice/discovery/registry"
)

const maxBypassesLogged = 50

// guards are the filters that decide who may reach a service.
var guards = []string{"Jwt", "BasicAuth", "ApiKey", "ForwardAuth", "IpFilter"}

// Bypasses warns of each written route with a guard that the locator's route to the same service lacks.
func Bypasses(config *conf.Config) (warnings conf.Faults) {
	open := openRoutes(config)
	for i := range config.Routes {
		route := &config.Routes[i]
		generated := open[route.Endpoint.Service]
		if generated == nil || route.Disabled {
			continue
		}
		if guard := guardOf(route.Filters); guard != "" {
			warnings.Addf(route.Place, "route %q has %s, but a request that it does not take can reach %s without that, by the locator's route %q. "+
				"Add %q to discovery.locator.ignored_services, or make the guard a default filter",
				route.ID, guard, route.Endpoint.String(), generated.ID, route.Endpoint.Service)
		}
	}
	return warnings
}

func guardOf(filters []conf.Spec) string {
	if at := slices.IndexFunc(filters, func(filter conf.Spec) bool { return slices.Contains(guards, filter.Name) }); at >= 0 {
		return filters[at].Name
	}
	return ""
}

// openRoutes returns, by service, the locator's routes that have no guard and that no written route
// stands in for. It takes each service that the file names to be registered.
func openRoutes(config *conf.Config) map[string]*conf.Route {
	locator := &config.Discovery.Locator
	if !locator.Enabled || guardOf(slices.Concat(config.GlobalFilters, config.DefaultFilters, locator.Filters)) != "" {
		return nil
	}
	assumed, ids, taken := *config, map[string]bool{}, map[string]bool{}
	assumed.Services = map[string]conf.Service{}
	for i := range config.Routes {
		route := &config.Routes[i]
		if name := route.Endpoint.Service; name != "" {
			service := config.Service(name)
			if len(service.Instances) == 0 {
				service.Instances = []conf.Instance{{Host: "registered.invalid"}}
			}
			assumed.Services[name] = service
		}
		if ids[route.ID] = true; !route.Disabled && route.Order <= locator.Order && len(route.Predicates) == 1 {
			for _, pattern := range pathPatterns(route) {
				taken[pattern] = true
			}
		}
	}
	open := map[string]*conf.Route{}
	for _, route := range (registry.Catalog{}).Routes(&assumed) {
		patterns := pathPatterns(&route)
		if !ids[route.ID] && (patterns == nil || slices.ContainsFunc(patterns, func(pattern string) bool { return !taken[pattern] })) {
			open[route.Endpoint.Service] = &route
		}
	}
	delete(open, "")
	return open
}

func pathPatterns(route *conf.Route) (patterns []string) {
	for _, predicate := range route.Predicates {
		for _, arg := range predicate.Args {
			if predicate.Name == "Path" {
				patterns = append(patterns, arg.Value)
			}
		}
	}
	return patterns
}
