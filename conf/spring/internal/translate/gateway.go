package translate

import (
	"regexp"
	"slices"
	"strings"

	"sluice/conf/spring/internal/netrange"
	"sluice/conf/spring/internal/report"
)

func (t *translator) springGateway() {
	g := t.gateway
	if enabled := g.At("enabled"); !enabled.Bool(true) {
		skip(g, "the gateway is switched off")
		return
	}
	t.httpClient(g.At("httpclient"))
	t.trustedProxies(g.At("trusted-proxies"))
	t.xForwarded(g.At("x-forwarded"))
	if use404 := g.At("loadbalancer.use404"); use404.Bool(false) {
		t.set("upstream.no_instance_status", use404, scalar(use404, int64(404)))
	}
	t.globalCORS(g.At("globalcors"))
	defaults := g.At("default-filters")
	for _, s := range t.specs(defaults, "") {
		t.append("default_filters", s.node())
		translated(s.at, "the default filter "+s.name)
	}
	g.At("fail-on-route-definition-error").Accept()
	for _, item := range g.At("routes").Items() {
		t.route(item, false)
	}
	t.locator(g.At("discovery.locator"))
	t.globalCache()
	t.hopByHop(g.At("filter.remove-hop-by-hop.headers"))
}

var shortened = regexp.MustCompile(`[0-9a-f]::`)

func (t *translator) trustedProxies(k key) {
	expr := k.Now()
	if expr == "" {
		if t.gateway.Exists() {
			t.report.Addf(report.Differs, t.root.Place(), "without trusted-proxies, a client's X-Forwarded-* headers are dropped and the gateway writes its own")
		}
		return
	}
	networks, err := netrange.Networks(expr)
	if err != nil {
		t.refuse(k, err.Error()+"; list the networks as [server] trusted_proxies in a TOML file")
		return
	}
	if len(networks) == 0 {
		k.Notef(report.Differs, `this regex matches no address, so no proxy is trusted; it is not CIDR: write 10\..* for 10.0.0.0/8`)
	}
	if shortened.MatchString(expr) {
		k.Notef(report.NotApplied, "Java spells out all eight groups of an IPv6 address, so one with :: matches nothing in Spring either")
	}
	trusted := list(k)
	for _, network := range networks {
		trusted.Children = append(trusted.Children, scalar(k, network.String()))
	}
	t.set("server.trusted_proxies", k, trusted)
}

var forwardedParts = []string{"for", "proto", "host", "port", "prefix"}

func (t *translator) xForwarded(k key) {
	parts := slices.DeleteFunc(slices.Clone(forwardedParts), func(part string) bool {
		if appends := k.At(part + "-append"); !appends.Bool(true) {
			appends.Notef(report.NotApplied, "a trusted proxy's value is always kept, with this hop's after it")
		}
		return !k.At(part + "-enabled").Bool(true)
	})
	if enabled := k.At("enabled"); !enabled.Bool(true) {
		t.set("server.x_forwarded", enabled, scalar(enabled, false))
	} else if len(parts) < len(forwardedParts) {
		t.set("server.x_forwarded", k, texts(k, parts...))
	}
	if forwarded := t.gateway.At("forwarded.enabled"); forwarded.Bool(false) {
		forwarded.Notef(report.NotApplied, "the Forwarded header is never written; X-Forwarded-* says the same")
	}
}

// alwaysRemoved are the headers that never pass the gateway.
var alwaysRemoved = strings.Fields("connection keep-alive transfer-encoding te trailer proxy-authorization proxy-authenticate proxy-connection upgrade content-length host")

func removable(names []string) []string {
	return slices.DeleteFunc(names, func(name string) bool { return slices.Contains(alwaysRemoved, strings.ToLower(name)) })
}

func (t *translator) hopByHop(k key) {
	names := []string{"X-Application-Context"}
	if k.Exists() {
		names = removable(values(k))
		k.Notef(report.Differs, "the standard hop-by-hop headers are removed whether they are listed or not")
	}
	if len(names) > 0 && t.gateway.Exists() {
		t.append("global_filters", short(k, "RemoveHeaders", names...).node())
	}
}

// globalCache gives a cache to each route that has none, as Spring does once caching is on.
func (t *translator) globalCache() {
	settings := t.gateway.At("filter.local-response-cache")
	on, global := settings.At("enabled").Bool(false), t.gateway.At("global-filter.local-response-cache.enabled").Bool(true)
	if !on || !global {
		return
	}
	cache := short(settings, "LocalResponseCache")
	t.adapt(cache, "")
	translated(settings.At("enabled"), "a LocalResponseCache for every route")
	if !t.ownCaches {
		t.append("global_filters", cache.node())
		return
	}
	for _, route := range t.uncached {
		if route.Get("filters") == nil {
			route.Set("filters", list(settings))
		}
		filters := route.Get("filters")
		filters.Children = append(filters.Children, cache.node())
	}
}
