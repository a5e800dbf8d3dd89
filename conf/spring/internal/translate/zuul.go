package translate

import (
	"path"
	"slices"
	"strings"

	"sluice/conf/spring/internal/report"
)

// zuulProxy is what holds for all of Zuul's routes.
type zuulProxy struct {
	*translator
	settings key
	// context is the servlet's path, and prefix Zuul's own. Each is empty, or has a first slash and no last.
	context, prefix string
	stripsPrefix    bool
	// ownPrefixHeader is set if the routes write X-Forwarded-Prefix, since what they cut does not tell it.
	ownPrefixHeader bool
	off             []string // Zuul's own filters that are disabled
}

func cleanPrefix(text string) string { return strings.TrimSuffix("/"+strings.Trim(text, "/"), "/") }

func (t *translator) zuulProxy() {
	settings := t.root.At("zuul")
	context := t.root.At("server.servlet.context-path").Or(t.root.At("server.context-path"))
	z := &zuulProxy{
		translator: t, settings: settings, stripsPrefix: settings.At("strip-prefix").Bool(true),
		context: cleanPrefix(context.Now()), prefix: cleanPrefix(settings.At("prefix").Now()),
	}
	translated(context, "the start of each route's path")
	translated(settings.At("prefix"), "the start of each route's path")
	z.disabledFilters()
	routes := z.readRoutes()
	generates := z.generatesRoutes()
	if generates {
		routes = z.withTunedServices(routes)
	}
	z.proxyHeaders(routes, generates)
	z.sharedFilters()
	z.ignoredPatterns()
	z.servletPath()
	for _, route := range routes {
		z.write(route)
	}
	if generates {
		z.locator()
	}
	z.errorPath(routes)
	if validates := settings.At("ssl-hostname-validation-enabled"); !validates.Bool(true) {
		t.set("upstream.insecure_skip_verify", validates, scalar(validates, true))
	}
	t.report.Addf(report.Differs, t.root.Place(), "Zuul trusts any client's X-Forwarded-* headers; here only [server] trusted_proxies are. "+
		"A timeout that is not written is 30 s, in place of Ribbon's 1 s and Zuul's 10 s, and there is no Hystrix breaker")
}

// zuulFilters are those that come with Zuul. The value says whether routes need the filter.
var zuulFilters = map[string]bool{
	"ServletDetectionFilter": false, "Servlet30WrapperFilter": false, "FormBodyWrapperFilter": false, "DebugFilter": false,
	"LocationRewriteFilter": false, "SendErrorFilter": false, "SendResponseFilter": false,
	"PreDecorationFilter": true, "RibbonRoutingFilter": true, "SimpleHostRoutingFilter": true, "SendForwardFilter": true,
}

func (z *zuulProxy) disabledFilters() {
	for _, filter := range z.settings.Entries() {
		for _, phase := range filter.Entries() {
			flag, name := phase.At("disable"), filter.Name()
			if name == "routes" || !flag.HasValue() || !flag.Bool(false) {
				continue
			}
			switch needed, own := zuulFilters[name]; {
			case needed:
				flag.Notef(report.Differs, "the routes that need it answer with an empty 200, as in Zuul; if a Java filter took its place, remove this key")
			case own:
				flag.Notef(report.Translated, "nothing here stands for that filter but error_path for SendErrorFilter; replies are sent all the same")
			case z.knows(name):
				z.append("disabled_filters", scalar(flag, name))
				translated(flag, "disabled_filters")
			default:
				flag.Notef(report.Translated, "%s is off, so it needs no replacement; with a Lua filter of that name, this becomes disabled_filters", name)
			}
			z.off = append(z.off, name)
		}
	}
}

func (z *zuulProxy) proxyHeaders(routes []zuulRoute, generates bool) {
	if adds := z.settings.At("add-proxy-headers"); !adds.Bool(true) {
		z.set("server.x_forwarded", adds, scalar(adds, false))
		return
	}
	z.ownPrefixHeader = (generates && z.prefix != "" && !z.stripsPrefix) || slices.ContainsFunc(routes, func(r zuulRoute) bool {
		return r.kind != toLocal && (strings.Trim(r.base, "/") != "" || (z.prefix != "" && !z.stripsPrefix))
	})
	if z.ownPrefixHeader {
		z.section(z.settings, "server").Set("x_forwarded", texts(z.settings, forwardedParts[:4]...))
	}
}

func (z *zuulProxy) sharedFilters() {
	ignored := z.settings.At("ignored-headers")
	z.append("default_filters", short(ignored, "RemoveHeaders", append([]string{"Server", "X-Application-Context"}, removable(wholeNames(ignored))...)...).node())
	translated(ignored, "the default filter RemoveHeaders")
	if host := z.settings.At("add-host-header"); host.Bool(false) {
		z.append("default_filters", short(host, "PreserveHostHeader").node())
		translated(host, "the default filter PreserveHostHeader")
	}
}

func (z *zuulProxy) ignoredPatterns() {
	for _, item := range z.settings.At("ignored-patterns").Items() {
		if now, known := item.Peek(); known && !strings.HasPrefix(now, "/") {
			item.Notef(report.NotApplied, "the pattern %q does not start with /, so it matches nothing in Zuul either", now)
			continue
		}
		z.append("ignored_paths", scalar(item, z.context+textOr(item, "")))
		translated(item, "ignored_paths")
	}
}

// servletPath adds the second way to every route, which Zuul has for large uploads.
func (z *zuulProxy) servletPath() {
	k, start := z.settings.At("servlet-path"), "/zuul"
	if k.Exists() {
		start = cleanPrefix(strings.TrimSuffix(k.Now(), "*"))
	}
	if start == "" {
		return
	}
	route := table(k)
	route.Set("id", scalar(k, "zuul-servlet"))
	route.Set("uri", scalar(k, "forward:"+z.context+"/{path}"))
	route.Set("order", scalar(k, int64(-1)))
	route.Set("metadata", table(k)).Set("listed", scalar(k, false))
	route.Set("predicates", texts(k, "Path="+z.context+start+"/{*path}"))
	z.addRoute(k, route)
}

func (z *zuulProxy) generatesRoutes() bool {
	ignored := z.settings.At("ignored-services")
	isAll := func(item key) bool { now, _ := item.Peek(); return now == "*" }
	if slices.ContainsFunc(ignored.Items(), isAll) {
		ignored.Notef(report.Translated, "no routes are made for the registry's services")
		return false
	}
	return z.registry || len(z.listed) > 0
}

// withTunedServices adds, for each service with timeouts or retries of its own, the route that
// Zuul would make for it. The locator's routes are all alike.
func (z *zuulProxy) withTunedServices(routes []zuulRoute) []zuulRoute {
	names := z.ribbonClients()
	for _, command := range z.root.At("hystrix.command").Entries() {
		names = append(names, command.Name())
	}
	for _, name := range names {
		own, pattern := z.root.At(name+".ribbon").Or(z.root.At("hystrix.command.["+name+"]")), "/"+name+"/**"
		ignored := slices.ContainsFunc(z.settings.At("ignored-services").Items(), func(item key) bool {
			glob, _ := item.Peek()
			matches, _ := path.Match(glob, name)
			return matches
		})
		taken := slices.ContainsFunc(routes, func(r zuulRoute) bool { return r.pattern == pattern })
		tuned := slices.ContainsFunc(own.Entries(), func(k key) bool { return k.Name() != "listOfServers" && k.Name() != "NIWSServerListClassName" })
		if tuned && !ignored && !taken && name != "default" && !strings.Contains(name, "#") && (z.registry || z.isListed(name)) {
			routes = append(routes, zuulRoute{at: own, id: name, pattern: pattern, target: name, strips: true})
		}
	}
	return routes
}

func (z *zuulProxy) locator() {
	ignored := z.settings.At("ignored-services")
	locator := z.section(z.settings, "discovery", "locator")
	locator.Set("enabled", scalar(z.settings, true))
	z.report.Addf(report.Translated, z.settings.Place(), "each registered service gets a route, by discovery.locator")
	if start := z.context + z.prefix; start != "" {
		locator.Set("prefix", scalar(z.settings.At("prefix"), start))
	}
	if globs := values(ignored); len(globs) > 0 {
		z.set("discovery.locator.ignored_services", ignored, texts(ignored, globs...))
	}
	z.ignoreUnregistered()
	if self := z.root.At("spring.application.name"); z.settings.At("ignore-local-service").Bool(true) && z.registry {
		if _, known := self.Peek(); known {
			z.copy("discovery.locator.self", self)
		}
	}
	if limit := z.serviceTimeout(""); limit.isSet() {
		locator.Set("timeout", limit.node())
	}
	z.setTime("upstream.connect_timeout", millis(z.ribbon("", "ConnectTimeout")))
	locator.Set("filters", specNodes(z.settings, z.filters(zuulRoute{at: z.settings, pattern: "/{service}/**", strips: true})))
}

func (z *zuulProxy) errorPath(routes []zuulRoute) {
	k := z.root.At("error.path")
	target, _ := k.Peek()
	switch target = z.context + target; {
	case !k.Exists():
	case slices.Contains(z.off, "SendErrorFilter"):
		k.Notef(report.NotApplied, "SendErrorFilter is disabled")
	case !z.hasRouteFor(target) && slices.ContainsFunc(routes, func(r zuulRoute) bool { return r.pattern == "/**" }):
		k.Notef(report.NotApplied, "a Java controller answered there, and the /** route must not; add a route for it and set error_path in a TOML file")
	default:
		z.set("error_path", k, scalar(k, z.context+textOr(k, "/error")))
		z.forwards = append(z.forwards, forward{k, target})
	}
}
