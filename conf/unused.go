package conf

import (
	"maps"
	"slices"
	"strings"
)

// warnOfUnused finds the keys of [upstream] and the services that other settings leave without effect.
func (d *decoder) warnOfUnused(upstream, services value) {
	c := d.config
	policies := []Policy{c.Upstream.Policy}
	for service := range maps.Values(c.Services) {
		policies = append(policies, service.Policy)
	}
	warnOfUnusedPolicy(upstream, policies...)

	forcedToTLS := map[string]bool{}
	for i := range c.Routes {
		if endpoint := &c.Routes[i].Endpoint; endpoint.Instance.TLS {
			forcedToTLS[endpoint.Service] = true
		}
	}
	for _, entry := range services.entries() {
		name := strings.ToLower(entry.node.Key)
		service := c.Services[name]
		warnOfUnusedPolicy(entry, service.Policy)
		usesTLS := forcedToTLS[name] || slices.ContainsFunc(service.Instances, func(i Instance) bool { return i.TLS })
		if !usesTLS && len(service.Instances) > 0 && !c.Discovery.mayList(name) {
			entry.warnOfKeys("it counts only for https:// instances, or with lb:https://", "server_name", "tls_renegotiation", "ca_file", "cert_file")
		}
	}
}

// warnOfUnusedPolicy takes a table, and the policies that its keys go into.
func warnOfUnusedPolicy(table value, policies ...Policy) {
	if !slices.ContainsFunc(policies, func(p Policy) bool { return p.MaxRequests > 0 }) {
		table.warnOfKeys("it has no effect without max_requests", "queue", "queue_timeout")
	}
}

// warnOfKeys warns of those that the table has.
func (v value) warnOfKeys(message string, keys ...string) {
	if !v.present() {
		return
	}
	for _, node := range v.node.Children {
		if slices.ContainsFunc(keys, func(key string) bool { return relaxed(key) == relaxed(node.Key) }) {
			value{v.decoder, node, v.name + "." + node.Key}.warnf("%s", message)
		}
	}
}

// isForwardingHeader is true of the headers that only a trusted proxy can send. A guard may write
// others of the family, such as X-Forwarded-User.
func isForwardingHeader(name string) bool {
	return slices.Contains([]string{
		"forwarded", "x-real-ip", "x-forwarded-for", "x-forwarded-proto", "x-forwarded-host", "x-forwarded-port", "x-forwarded-prefix",
	}, strings.ToLower(name))
}

// warnOfUnusedPredicate comes after [server] has been read.
func (c *Config) warnOfUnusedPredicate(spec Spec) {
	if spec.Name != "Header" || len(c.Server.TrustedProxies) > 0 {
		return
	}
	if name, _ := NewArgs(spec).Lookup("header"); isForwardingHeader(name) {
		c.Warnings.Addf(spec.Place, "Header: %s is removed from every request, since server.trusted_proxies is empty", name)
	}
}
