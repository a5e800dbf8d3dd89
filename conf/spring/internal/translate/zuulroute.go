package translate

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"sluice/conf/spring/internal/report"
)

type targetKind int

const (
	toService targetKind = iota
	toURL
	toLocal
)

// routingFilters are Zuul's filters for each kind of target.
var routingFilters = [...]string{toService: "RibbonRoutingFilter", toURL: "SimpleHostRoutingFilter", toLocal: "SendForwardFilter"}

type zuulRoute struct {
	at          key
	id, pattern string // the pattern is without Zuul's prefix
	kind        targetKind
	target      string // a service or an origin
	base        string // the path that the target puts in front
	strips      bool

	sensitive, retryable key // its own, if it has them
}

var zuulRouteKeys = strings.Fields("id path service-id url location strip-prefix retryable sensitive-headers custom-sensitive-headers")

// own is the start of the pattern that the route strips.
func (r zuulRoute) own() string {
	if star := strings.Index(r.pattern, "*"); r.strips && star > 1 {
		return r.pattern[:star-1]
	}
	return ""
}

// readRoutes returns the routes in the order of matching. One with an earlier one's path takes its place.
func (z *zuulProxy) readRoutes() (routes []zuulRoute) {
	z.settings.At("routes").Text() // it may be there and empty
	byPattern := map[string]int{}
	for _, entry := range z.settings.At("routes").Entries() {
		if !entry.HasValue() && !slices.ContainsFunc(zuulRouteKeys, func(name string) bool { return entry.At(name).Exists() }) {
			skip(entry, "this is no key of a route, so Zuul makes no route of it either; a route's name with dots needs [brackets]")
			continue
		}
		route := readZuulRoute(entry)
		if strings.Contains(route.own(), "{") {
			entry.Notef(report.NotApplied, "Zuul cannot strip a prefix with a {variable}, and leaves the route out too; write * in its place")
			entry.Accept()
		} else if i, taken := byPattern[route.pattern]; taken {
			routes[i].at.Notef(report.NotApplied, "the route %q has the same path and takes its place, as in Zuul", route.id)
			routes[i].at.Accept()
			routes[i] = route
		} else {
			byPattern[route.pattern], routes = len(routes), append(routes, route)
		}
	}
	return routes
}

func readZuulRoute(k key) zuulRoute {
	r := zuulRoute{at: k, id: cmp.Or(k.At("id").Now(), k.Name()), strips: k.At("strip-prefix").Bool(true), retryable: k.At("retryable")}
	r.pattern = cmp.Or(k.At("path").Now(), "/"+k.Name()+"/**")
	location := k.At("service-id").Or(k.At("location"))
	if _, set := k.At("url").Text(); set {
		skip(location, "url beats it, in Zuul too")
		location = k.At("url")
	}
	if text := k.Now(); text != "" { // /path/**, or /path/**=target
		pattern, target, _ := strings.Cut(text, "=")
		r.pattern, location = strings.TrimSpace(pattern), k.With(target)
	}
	r.pattern = "/" + strings.TrimPrefix(r.pattern, "/")
	if k.At("sensitive-headers").Exists() {
		r.sensitive = k.At("sensitive-headers")
	} else if custom := k.At("custom-sensitive-headers"); custom.Bool(false) {
		r.sensitive = custom.With("")
	}
	k.At("custom-sensitive-headers").Accept()

	text, _ := location.Text()
	now, known := location.Peek()
	now = cmp.Or(now, text)
	switch {
	case strings.HasPrefix(now, "forward:"):
		r.kind, r.base = toLocal, strings.TrimPrefix(location.Now(), "forward:")
	case strings.HasPrefix(now, "http:"), strings.HasPrefix(now, "https:"), !known && location.Name() == "url":
		r.kind = toURL
		r.target, r.base = splitURL(location)
		if r.base, _, _ = strings.Cut(r.base, "?"); !known && r.base == "" && strings.HasPrefix(text, "${") {
			location.Notef(report.Differs, "its placeholder is taken for an address without a path; import again with it set if it has one")
		}
	default:
		if r.target = cmp.Or(strings.TrimSpace(text), k.Name()); !known && strings.HasPrefix(text, "${") {
			location.Notef(report.Differs, "its placeholder is taken for a service's name; import again with it set if it is an address")
		}
	}
	return r
}

func (z *zuulProxy) write(r zuulRoute) {
	route, pattern := table(r.at), z.context+z.prefix+r.pattern
	route.Set("id", scalar(r.at, z.unusedID(r.at, r.id)))
	uri := route.Set("uri", scalar(r.at, r.target))
	if r.pattern == "/**" { // Zuul tries it last
		route.Set("order", scalar(r.at, int64(1)))
	}
	// In Ant's patterns a last slash counts, unless they hold **.
	predicates := []*spec{short(r.at, "Path", pattern)}
	if !strings.Contains(pattern, "**") {
		predicates[0].add("", r.at, "false")
	}
	var timeout, connect span
	switch r.kind {
	case toService:
		service, _ := r.at.With(r.target).Peek()
		uri.Value = "lb://" + r.target
		z.ribbonList(service)
		timeout, connect = z.serviceTimeout(service), millis(z.ribbon(service, "ConnectTimeout"))
	case toURL:
		timeout, connect = millis(z.settings.At("host.socket-timeout-millis")), millis(z.settings.At("host.connect-timeout-millis"))
		translated(timeout.from, "the timeout of routes")
	case toLocal:
		uri.Value, predicates = "forward:/{path}", append([]*spec{short(r.at, "Path", "/{*path}")}, predicates...)
		z.forwards = append(z.forwards, forward{r.at, z.context + r.base})
	}
	if slices.Contains(z.off, "PreDecorationFilter") || slices.Contains(z.off, routingFilters[r.kind]) {
		uri.Value = "no://op"
	}
	if timeout.isSet() {
		route.Set("timeout", timeout.node())
	}
	if connect.isSet() {
		route.Set("connect_timeout", connect.node())
		translated(connect.from, "the connect_timeout of routes")
	}
	route.Set("predicates", specNodes(r.at, predicates))
	if filters := z.filters(r); len(filters) > 0 {
		route.Set("filters", specNodes(r.at, filters))
	}
	if r.pattern != "/**" {
		z.patterns = append(z.patterns, pattern)
	}
	z.addRoute(r.at, route)
}

func (z *zuulProxy) filters(r zuulRoute) (filters []*spec) {
	own := r.own()
	if edit := z.pathEdit(r, own); edit != nil {
		filters = append(filters, edit)
	}
	if r.kind == toLocal {
		return filters
	}
	if prefix := z.context + z.prefix + own; z.ownPrefixHeader && prefix != "" {
		filters = append(filters, short(r.at, "AddRequestHeader", "X-Forwarded-Prefix", prefix))
	}
	sensitive, names := z.settings.At("sensitive-headers"), []string{"Cookie", "Set-Cookie", "Authorization"}
	if r.sensitive.Path() != "" {
		sensitive = r.sensitive
	}
	if sensitive.Exists() {
		names = removable(wholeNames(sensitive))
		translated(sensitive, "the filter RemoveHeaders, unless it is empty")
	}
	if len(names) > 0 {
		filters = append(filters, short(sensitive.Or(r.at), "RemoveHeaders", names...))
	}
	retryable := z.settings.At("retryable")
	if r.retryable.Path() != "" {
		retryable = r.retryable.Or(retryable)
	}
	if retryable.Bool(false) && r.kind == toService {
		service, _ := r.at.With(r.target).Peek()
		if retry := z.ribbonRetry(service, retryable); retry != nil {
			filters = append(filters, retry)
			translated(retryable, "the filter Retry, with Ribbon's numbers")
		}
	}
	return filters
}

// pathEdit returns the filter that strips Zuul's prefix and the route's own, and adds the target's path.
func (z *zuulProxy) pathEdit(r zuulRoute, own string) *spec {
	cut, front := z.context+z.prefix+own, r.base
	if r.kind == toLocal {
		front = z.context + front
	}
	if !z.stripsPrefix && z.prefix != "" {
		if own == "" {
			cut = z.context
		} else {
			front = strings.TrimSuffix(front, "/") + z.prefix
		}
	}
	parts := fmt.Sprint(len(strings.FieldsFunc(cut, func(c rune) bool { return c == '/' })))
	switch rest := r.pattern[len(own):]; {
	case own != "" && rest[0] != '/': // as for /v1*: Zuul cuts within a segment
		return short(r.at, "RewritePath", "^"+regexp.QuoteMeta(cut), cmp.Or(front, "/"))
	case strings.Trim(front, "/") != "":
		return short(r.at, "ReplacePrefix", parts, front)
	case parts != "0":
		return short(r.at, "StripPrefix", parts)
	}
	return nil
}
