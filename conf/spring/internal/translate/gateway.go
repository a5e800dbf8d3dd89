package translate

import (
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
		k.Notef(report.Differs, `this regex matches no IPv4 address, so no proxy is trusted; it is not CIDR: write 10\..* for 10.0.0.0/8`)
	} else if strings.Contains(strings.ReplaceAll(expr, "(?:", ""), ":") {
		k.Notef(report.Differs, "of IPv6, only the loopback and whole private ranges are recognised; check server.trusted_proxies")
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

func (t *translator) globalCORS(k key) {
	k.At("add-to-simple-url-handler-mapping").Accept() // preflights never need a route
	for _, entry := range k.At("cors-configurations").Entries() {
		if !entry.Bracketed() || !strings.HasPrefix(entry.Name(), "/") {
			skip(entry, "a pattern counts only in the form '[/**]', so Spring ignores this too")
			continue
		}
		t.append("cors", cors(entry, entry.Name()))
		translated(entry, "[[cors]]")
	}
}

func cors(k key, pattern string) *node {
	policy := table(k)
	if pattern != "" {
		policy.Set("paths", texts(k, pattern))
	}
	for name := range strings.FieldsSeq("allowed_origins allowed_origin_patterns allowed_methods allowed_headers exposed_headers") {
		if items := slices.DeleteFunc(wholeOrItems(k.At(name)), func(item string) bool { return item == "" }); len(items) > 0 {
			policy.Set(name, texts(k.At(name), items...))
		}
	}
	for name := range strings.FieldsSeq("allow_credentials allow_private_network max_age") {
		if text, set := k.At(name).Text(); set {
			policy.Set(name, typed(k.At(name), strings.TrimSpace(text)))
		}
	}
	origins := k.At("allowed-origins")
	isAny := func(item key) bool { now, _ := item.Peek(); return now == "*" }
	if credentials, _ := k.At("allow-credentials").Peek(); strings.EqualFold(credentials, "true") && slices.ContainsFunc(origins.Items(), isAny) {
		origins.Notef(report.Differs, `"*" with credentials lets every site call with the user's cookies, as Spring did before Boot 2.4; later ones fail such requests`)
		policy = policy.Without(policy.Get("allowed_origins"))
		policy.Set("allowed_origin_patterns", texts(origins, "*"))
	}
	return policy
}
