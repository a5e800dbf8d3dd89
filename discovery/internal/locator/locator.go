// Package locator makes a route for each service.
package locator

import (
	"cmp"
	"path"
	"slices"
	"strconv"
	"strings"

	"sluice/conf"
	"sluice/discovery/internal/listing"
)

// Routes returns the routes in the order in which they must be tried: /v2/shop comes before /v2.
// A service with an instance at one of the gateway's own listeners gets none.
func Routes(l *conf.Locator, services listing.List, listeners []string) []conf.Route {
	var chosen []names
	own := newOwnAddresses(listeners)
	for lower, service := range services {
		if service.Alias || !listing.ValidName(lower) || ignores(l, lower) || !selects(l, service) || slices.ContainsFunc(service.Instances, own.has) {
			continue
		}
		if n, ok := namesOf(l, service.Name); ok {
			chosen = append(chosen, n)
		}
	}
	slices.SortFunc(chosen, func(a, b names) int { return cmp.Or(b.depth()-a.depth(), strings.Compare(a.service, b.service)) })
	var routes []conf.Route
	for _, n := range chosen {
		if route, err := build(l, n); err == nil { // a long name can spoil the host in a uri
			routes = append(routes, route)
		}
	}
	return routes
}

// Sample returns the route of a made-up service, whose faults are those of the templates.
func Sample(l *conf.Locator) (conf.Route, error) {
	return build(l, names{service: "sample", path: l.Prefix + "/sample"})
}

func ignores(l *conf.Locator, lower string) bool {
	matches := func(glob string) bool {
		matched, _ := path.Match(glob, lower) // conf has checked it
		return matched
	}
	return strings.EqualFold(lower, l.Self) || slices.ContainsFunc(l.IgnoredServices, matches) ||
		(len(l.Services) > 0 && !slices.ContainsFunc(l.Services, matches))
}

// selects counts instances that are down, so that their service answers 503 and does not fall to a later route.
func selects(l *conf.Locator, service listing.Service) bool {
	return len(l.Metadata) == 0 || slices.ContainsFunc(service.Instances, func(i listing.Instance) bool {
		for key, want := range l.Metadata {
			if got, has := i.Metadata[key]; !has || got != want {
				return false
			}
		}
		return true
	})
}

// namesOf maps a name to its path as Zuul does: what the pattern does not match stays, and empty
// segments go. It is false if that leaves no path of the service's own.
func namesOf(l *conf.Locator, service string) (names, bool) {
	if l.LowerCase {
		service = strings.ToLower(service)
	}
	mapped := service
	if l.NameMap != nil {
		replaced, err := l.NameMap.Append(nil, []byte(service))
		if err != nil {
			return names{}, false
		}
		mapped = string(replaced)
	}
	segments := strings.FieldsFunc(mapped, func(r rune) bool { return r == '/' })
	usable := len(segments) > 0 && !slices.Contains(segments, ".") && !slices.Contains(segments, "..")
	return names{service: service, path: l.Prefix + "/" + strings.Join(segments, "/")}, usable
}

func build(l *conf.Locator, n names) (route conf.Route, err error) {
	route = conf.Route{
		ID: l.IDPrefix + n.service, Order: l.Order, Timeout: l.Timeout, Place: l.Place,
		Predicates: n.fillSpecs(l.Predicates), Filters: n.fillSpecs(l.Filters),
	}
	spec := func(name, arg string) []conf.Spec {
		return []conf.Spec{{Name: name, Args: []conf.Arg{{Value: arg}}, Place: l.Place}}
	}
	if l.Predicates == nil {
		route.Predicates = spec("Path", n.path+"/**")
	}
	if l.Filters == nil {
		route.Filters = spec("StripPrefix", strconv.Itoa(n.depth()))
	}
	route.Endpoint, err = conf.ParseEndpoint(n.fill(l.URI, asText))
	return route, err
}
