package manage

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/definition"
	"sluice/proxy/internal/merge"
	"sluice/proxy/internal/secret"
)

// The lists that a chain's steps come from.
const (
	globalList = iota
	defaultList
	routeList
)

type link struct {
	Href    string   `json:"href"`
	Methods []string `json:"methods"`
}

// index lists the paths, with each route's id in place of {id}.
func (a *API) index(w http.ResponseWriter, _ *http.Request) {
	methods, live := map[string][]string{}, a.Routes.Live(everything)
	for _, mount := range a.Mounts() {
		method, path, _ := strings.Cut(mount.Pattern, " ")
		if path = strings.TrimSuffix(path, "{$}"); !strings.HasPrefix(path, base+"/") {
			continue
		}
		if !strings.Contains(path, "{id}") {
			methods[path] = append(methods[path], method)
			continue
		}
		for _, route := range live {
			href := strings.Replace(path, "{id}", url.PathEscape(route.ID), 1)
			methods[href] = append(methods[href], method)
		}
	}
	replyList(w, slices.Sorted(maps.Keys(methods)), func(href string) any { return link{href, methods[href]} })
}

type liveRoute struct {
	ID        string         `json:"route_id"`
	URI       string         `json:"uri"`
	Order     int            `json:"order"`
	Predicate string         `json:"predicate"`
	Filters   []string       `json:"filters"`
	Metadata  map[string]any `json:"metadata,omitempty"`
	Source    string         `json:"source"`
}

func describe(live merge.Live) liveRoute {
	shown := liveRoute{
		ID: live.ID, URI: secret.Text(live.URI), Order: live.Order, Predicate: predicateText(live.Compiled.Definition.Predicates),
		Filters: []string{}, Metadata: secret.Metadata(live.Metadata), Source: live.Source,
	}
	lists := [...][]conf.Spec{defaultList: live.Config.DefaultFilters, routeList: live.Compiled.Definition.Filters}
	live.Compiled.Chain.Visit(func(_ *chain.Step, order, list, index int) {
		if list != globalList {
			shown.Filters = append(shown.Filters, fmt.Sprintf("[[%s], order = %d]", filterText(lists[list][index]), order))
		}
	})
	return shown
}

func (a *API) routes(w http.ResponseWriter, _ *http.Request) {
	replyList(w, a.Routes.Live(everything), func(live merge.Live) any { return describe(live) })
}

func (a *API) route(w http.ResponseWriter, r *http.Request) {
	if found := a.Routes.Live(named(r)); len(found) > 0 {
		replyVersion(w, found[0].ETag, describe(found[0]))
	} else {
		fail(w, r, http.StatusNotFound, "no route with this id is being served")
	}
}

func replyVersion(w http.ResponseWriter, etag string, value any) {
	if etag != "" {
		w.Header().Set("ETag", etag)
	}
	reply(w, http.StatusOK, value)
}

func (a *API) definitions(w http.ResponseWriter, _ *http.Request) {
	replyList(w, a.Routes.Definitions(everything), func(route merge.Route) any { return route.Masked().JSON() })
}

func (a *API) definition(w http.ResponseWriter, r *http.Request) {
	if found := a.Routes.Definitions(named(r)); len(found) > 0 {
		replyVersion(w, found[0].ETag, found[0].Masked().JSON())
	} else {
		fail(w, r, http.StatusNotFound, "there is no route with this id")
	}
}

func (a *API) combinedFilters(w http.ResponseWriter, r *http.Request) {
	combined := map[string]int{}
	for _, live := range a.Routes.Live(named(r)) {
		s := describe(live)
		combined[fmt.Sprintf("Route{id='%s', uri=%s, order=%d, predicate=%s, gatewayFilters=[%s], metadata={%s}}",
			s.ID, s.URI, s.Order, s.Predicate, strings.Join(s.Filters, ", "), metadataText(s.Metadata))] = s.Order
	}
	reply(w, http.StatusOK, combined)
}

func (a *API) globalFilters(w http.ResponseWriter, _ *http.Request) {
	orders := definition.Object{}
	a.Routes.SharedFilters().Visit(func(step *chain.Step, order, list, index int) {
		if list == globalList {
			orders = append(orders, definition.Member{Key: fmt.Sprintf("%s@%x", step.Name, index), Value: order})
		}
	})
	reply(w, http.StatusOK, orders)
}

func (a *API) filterNames(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, factories(a.Vocabulary().Filters, "GatewayFilterFactory"))
}

func (a *API) predicateNames(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, factories(a.Vocabulary().Predicates, "RoutePredicateFactory"))
}

// factories names them as Spring names its own, which is what scripts look for.
func factories[F any](byName map[string]F, suffix string) (listed definition.Object) {
	for i, name := range slices.Sorted(maps.Keys(byName)) {
		listed = append(listed, definition.Member{Key: fmt.Sprintf("[%s%s@%x configClass = Object]", name, suffix, i)})
	}
	return listed
}

// predicateText nests pairs in brackets, as Spring does.
func predicateText(specs []conf.Spec) (text string) {
	for i, spec := range secret.Specs(specs) {
		var one string
		switch items, slash := listed(spec); spec.Name {
		case "Path":
			one = fmt.Sprintf("Paths: [%s], match trailing slash: %t", strings.Join(items, ", "), slash)
		case "Host", "Method":
			one = fmt.Sprintf("%ss: [%s]", spec.Name, strings.Join(items, ", "))
		default:
			one = strings.TrimSuffix(spec.Name+": "+argumentText(spec), ": ")
		}
		if i > 0 {
			one = "(" + text + " && " + one + ")"
		}
		text = one
	}
	return cmp.Or(text, "true")
}

// listed returns the items of a predicate that is a list, and the flag that Path may have besides.
func listed(spec conf.Spec) (items []string, flag bool) {
	flag = true
	for _, arg := range spec.Args {
		if spec.Name != "Path" || strings.HasPrefix(arg.Value, "/") {
			items = append(items, arg.Value)
		} else if strings.EqualFold(arg.Value, "false") {
			flag = false
		}
	}
	return items, flag
}

func filterText(spec conf.Spec) string {
	text := strings.TrimSuffix(spec.Name+" "+argumentText(secret.Spec(spec)), " ")
	if len(spec.When) > 0 {
		text += " when " + predicateText(spec.When)
	}
	if len(spec.Unless) > 0 {
		text += " unless " + predicateText(spec.Unless)
	}
	return text
}

func argumentText(spec conf.Spec) string { return definition.ArgumentText(spec.Args, " = ") }

func metadataText(metadata map[string]any) string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(metadata)) {
		pairs = append(pairs, fmt.Sprintf("%s=%v", key, metadata[key]))
	}
	return strings.Join(pairs, ", ")
}
