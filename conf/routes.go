package conf

import (
	"maps"
	"math"
	"slices"
	"strings"
	"unicode"

	"sluice/conf/internal/tomltree"
)

const (
	maxRoutes   = 1_000_000
	maxIDLength = 256
)

func (d *decoder) routes(v value) {
	items := v.items()
	if len(items) > maxRoutes {
		v.failf("there are more than %d routes", maxRoutes)
		return
	}
	firstLines := make(map[string]int, len(items))
	for _, item := range items {
		route := Route{Place: item.place()}
		isTable := item.table(func(key func(string) value) {
			route.decodeID(item, key("id"), firstLines)
			route.decodeURI(item, key("uri"))
			enabled := true
			key("enabled").bool(&enabled)
			route.Disabled = !enabled
			key("order").int(&route.Order, math.MinInt32, math.MaxInt32)
			key("timeout").duration(&route.Timeout)
			key("connect_timeout").duration(&route.ConnectTimeout)
			route.Metadata = key("metadata").freeTable()
			route.Predicates = key("predicates").predicates()
			route.Filters = append(key("filters").filters(), key("cors").cors(routeCORS)...)
			route.Errors.decode(key("error_path"), key("errors"))
		})
		if isTable {
			d.config.Routes = append(d.config.Routes, route)
		}
	}
}

func (r *Route) decodeID(route, id value, firstLines map[string]int) {
	switch {
	case !id.present():
		route.failf(`a route needs an id, such as id = "shop"`)
	case !id.string(&r.ID):
	case r.ID == "" || len(r.ID) > maxIDLength || strings.ContainsFunc(r.ID, unicode.IsControl):
		id.failf("an id has 1 to %d bytes and no control characters", maxIDLength)
	case firstLines[r.ID] != 0:
		id.failf("duplicate id %q, first used on line %d; give each route its own", r.ID, firstLines[r.ID])
	default:
		firstLines[r.ID] = id.node.Line
	}
}

func (r *Route) decodeURI(route, uri value) {
	if !uri.present() {
		route.failf(`a route needs a uri, such as uri = "http://127.0.0.1:9000"`)
	}
	var text string
	if !uri.string(&text) {
		return
	}
	var err error
	if r.Endpoint, err = ParseEndpoint(text); !uri.check(err) {
		return
	}
	if r.Endpoint.Kind == Proxy && r.Endpoint.Target != "" && r.Endpoint.Target != "/" {
		dropped := r.Endpoint.Target
		if query := strings.IndexAny(dropped, "?#;"); query >= 0 {
			dropped = dropped[:query+1] + "..." // it may hold a secret
		}
		uri.warnf("%q is dropped, as Spring drops it; PrefixPath puts a path in front of the request's", dropped)
	}
	services := uri.config.Services
	if _, known := services[r.Endpoint.Service]; r.Endpoint.Service != "" && !known && !uri.config.Discovery.mayList(r.Endpoint.Service) {
		hint := ""
		if len(uri.config.Warnings) < 100 { // each hint reads every name
			hint = nearest(r.Endpoint.Service, slices.Sorted(maps.Keys(services)))
		}
		if hint != "" {
			hint = "; " + Suggest(r.Endpoint.Service, []string{hint})
		}
		uri.warnf("there is no [services.%s], so the route answers 503%s", r.Endpoint.Service, hint)
	}
}

// freeTable reads a table of whatever the user likes.
func (v value) freeTable() (table map[string]any) {
	for _, entry := range v.entries() {
		if table == nil {
			table = map[string]any{}
		}
		table[entry.node.Key] = entry.free()
	}
	return table
}

func (v value) free() any {
	switch v.node.Kind {
	case tomltree.Table:
		return v.freeTable()
	case tomltree.Array:
		list := []any{}
		for _, item := range v.items() {
			list = append(list, item.free())
		}
		return list
	}
	if _, isText := v.node.Value.(string); isText {
		text, _ := v.text("")
		return text
	}
	return v.node.Value
}
