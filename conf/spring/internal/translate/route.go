package translate

import (
	"fmt"
	"slices"
	"strings"

	"sluice/conf/internal/tomltree"
	"sluice/conf/spring/internal/report"
)

// route translates one of the gateway's route definitions. A bare one comes from a list of its own,
// as those of Spring's API do.
func (t *translator) route(k key, bare bool) {
	if inner := k.At("route_definition"); bare && inner.Exists() { // as the actuator lists them
		k.At("route_id").Accept()
		k.At("order").Accept()
		k = inner
	} else if bare && k.At("route_id").Exists() {
		k.Accept()
		k.Failf("this describes a live route in free text; save /actuator/gateway/routedefinitions in place of /routes")
		return
	}
	id, uri, predicates := k.At("id"), k.At("uri"), k.At("predicates")
	if text, set := k.Text(); set { // id=uri,Predicate=x
		name, rest, _ := strings.Cut(text, "=")
		address, rest, _ := strings.Cut(rest, ",")
		id, uri, predicates = k.With(name), k.With(address), k.With(rest)
	}
	name := textOr(id, "")
	if bare && t.ids[name] {
		id.Notef(report.Differs, "it replaces the earlier route %q", name)
		routes := t.out.Get("routes")
		routes.Children = slices.DeleteFunc(routes.Children, func(route *node) bool { return route.Get("id").Value == name })
		delete(t.ids, name)
	}
	enabled := k.At("enabled")
	flag, _ := enabled.Text()
	switchable := strings.Contains(flag, "${")
	if !switchable && !enabled.Bool(true) {
		k.Accept()
		enabled.Notef(report.Translated, "the route %q is left out", name)
		return
	}
	name = t.unusedID(id, name)
	tests, filters := t.specs(predicates, name), t.specs(k.At("filters"), name)
	switch {
	case !uri.HasValue():
		k.Failf("the route has no uri; in YAML, only its first key has a dash")
		return
	case len(predicates.Items()) == 0 && !bare:
		k.Failf("the route has no predicates, which Spring refuses too; write Path=/** for one that takes everything")
		return
	case slices.ContainsFunc(tests, func(s *spec) bool { return (s.name == "Path" || s.name == "Method") && len(s.args) == 0 }):
		k.Notef(report.NotApplied, "the route %q has no path or method that a request can match, so it is left out", name)
		k.Accept()
		return
	case t.isSkipped(k, name, slices.Concat(tests, filters)):
		return
	}

	route := table(k)
	route.Set("id", scalar(id, name))
	route.Set("uri", scalar(uri, t.endpoint(uri)))
	if switchable {
		route.Set("enabled", scalar(enabled, flag))
	}
	if order, set := k.At("order").Text(); set && order != "0" {
		route.Set("order", typed(k.At("order"), strings.TrimSpace(order)))
	}
	metadata(route, k.At("metadata"))
	if len(tests) > 0 {
		route.Set("predicates", specNodes(predicates, tests))
	}
	if len(filters) > 0 {
		route.Set("filters", specNodes(k.At("filters"), filters))
	}
	if slices.ContainsFunc(filters, func(s *spec) bool { return s.name == "LocalResponseCache" }) {
		t.ownCaches = true
	} else {
		t.uncached = append(t.uncached, route)
	}
	t.addRoute(k, route)
}

func (t *translator) addRoute(from key, route *node) {
	id := route.Get("id").Value.(string)
	t.ids[id] = true
	t.append("routes", route)
	translated(from, fmt.Sprintf("the route %q", id))
}

// unusedID returns an id for a route. Spring makes one up if there is none, and lets two routes share one.
func (t *translator) unusedID(from key, written string) string {
	id := written
	for n := len(t.ids) + 1; id == "" || t.ids[id]; n++ {
		if id = fmt.Sprint(written, "-", n); written == "" {
			id = "route" + id
		}
	}
	if written != "" && id != written {
		from.Notef(report.Differs, "an earlier route has this id, so this one is called %q", id)
	}
	return id
}

// isSkipped reports that the route names something unknown, and that Spring is told to start without such routes.
func (t *translator) isSkipped(k key, id string, specs []*spec) bool {
	i := slices.IndexFunc(specs, func(s *spec) bool { return !t.knows(s.name) })
	if i < 0 || t.gateway.At("fail-on-route-definition-error").Bool(true) {
		return false
	}
	k.Accept()
	specs[i].at.Notef(report.NotApplied, "%s is unknown and fail-on-route-definition-error is false, so the route %q is left out; "+
		"supply it as a Lua or built-in filter, see docs/migration.md#java-filters", specs[i].name, id)
	return true
}

func (t *translator) endpoint(uri key) string {
	text, _ := uri.Text()
	if now, _ := uri.Peek(); strings.HasPrefix(now, "forward:") {
		t.forwards = append(t.forwards, forward{uri, now})
		return strings.TrimSpace(text)
	}
	if strings.Contains(text, "${") { // its path is dropped when the document is read
		if _, rest := cutOrigin(text); rest == "" {
			return strings.TrimSpace(text)
		}
	}
	if strings.Contains(text, " #") {
		uri.Failf("the comment is part of the value, and Spring refuses that too; in a .properties file it needs a line of its own")
	}
	origin, rest := splitURL(uri)
	origin = strings.TrimSpace(origin)
	if rest != "" && rest != "/" && rest[0] != '#' {
		uri.Notef(report.NotApplied, "its path and query are dropped, as Spring drops them; PrefixPath puts a path in front of the request's")
	}
	return origin
}

func metadata(route *node, k key) {
	k.Text() // it may be there and empty
	free := table(k)
	for _, entry := range k.Entries() {
		switch entry.Name() {
		case "response-timeout", "connect-timeout":
			now, known := entry.Peek()
			if known && strings.Trim(now, "-0123456789") != "" {
				entry.Notef(report.NotApplied, "it must be a number of milliseconds, so Spring does not apply it either")
			} else if limit := millis(entry); limit.isSet() {
				route.Set(strings.NewReplacer("response-", "", "-", "_").Replace(entry.Name()), limit.node())
			}
		case "cors":
			route.Set("cors", cors(entry, ""))
		default:
			free.Set(entry.Name(), freeValue(entry))
			if strings.HasSuffix(strings.ToLower(entry.Name()), "timeout") {
				entry.Notef(report.NotApplied, "Spring reads only response-timeout and connect-timeout, so spelled; this is plain metadata")
			}
		}
	}
	if len(free.Children) > 0 {
		route.Set("metadata", free)
	}
}

func freeValue(k key) *node {
	if k.HasValue() {
		text, _ := k.Text()
		return typed(k, text)
	}
	n := table(k)
	for _, entry := range k.Entries() {
		if k.IsList() {
			n.Kind, n.Children = tomltree.Array, append(n.Children, freeValue(entry))
		} else {
			n.Set(entry.Name(), freeValue(entry))
		}
	}
	return n
}

// specs translates a list of predicates or filters. Route is empty for the default filters.
func (t *translator) specs(k key, route string) (specs []*spec) {
	for _, item := range k.WithGroups().Items() {
		if s := readSpec(item); s != nil {
			if s.bind(); !editsFraming(s) {
				t.adapt(s, route)
				specs = append(specs, s)
			}
		}
	}
	return specs
}

// forward is a path that something is handed to.
type forward struct {
	from   key
	target string
}

// checkForwards reports the targets that no route is meant for: in Spring, a controller took them.
func (t *translator) checkForwards() {
	routed := map[string]bool{}
	for _, f := range t.forwards {
		target := "/" + strings.TrimLeft(strings.TrimPrefix(f.target, "forward:"), "/")
		if _, asked := routed[target]; !asked {
			routed[target] = t.hasRouteFor(target)
		}
		if !routed[target] {
			f.from.Notef(report.Differs, "no route is made for %s, and a Java controller does not run here; add one, see docs/migration.md#fallback", target)
		}
	}
}

func (t *translator) hasRouteFor(target string) bool {
	return slices.ContainsFunc(t.patterns, func(pattern string) bool {
		start, _, open := strings.Cut(strings.ReplaceAll(pattern, "{", "*"), "*")
		return len(start) > 1 && (pattern == target || (open && strings.HasPrefix(target+"/", start)))
	})
}
