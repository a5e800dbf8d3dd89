package translate

import (
	"slices"
	"strings"

	"sluice/conf/spring/internal/props"
	"sluice/conf/spring/internal/report"
)

const (
	useJwt = `callers would pass unchecked; add a Jwt filter such as { name = "Jwt", args = { issuer = "..." } } to default_filters, ` +
		"with its public paths, see docs/migration.md#token-check"
	useLogin = "Sluice has no login or sessions, so callers would pass unchecked; put a login proxy in front, or ask one with the ForwardAuth filter"
	useBasic = "callers would pass unchecked; add a BasicAuth filter to default_filters, see docs/security.md"
	usePEM   = "Sluice reads certificates and keys from PEM files only, and has no other TLS settings; " +
		"convert a key store with `openssl pkcs12 -nodes`, and name the files as in docs/tls.md"
)

// securitySettings protect something, and are never applied. The more exact names come first.
var securitySettings = [][2]string{
	{"spring.security.oauth2.resourceserver", useJwt}, {"spring.security.oauth2.client", useLogin},
	{"spring.security.user", useBasic}, {"spring.security", useLogin},
	{"security.oauth2.resource", useJwt}, {"security.oauth2", useLogin}, {"security.user", useBasic}, {"security.basic", useBasic},
	{"security.require-ssl", "plain requests would be served; set redirect in [server.tls]"},
	{"jhipster.security.authentication", useJwt}, {"keycloak.auth-server-url", useJwt},
	{"keycloak.security-constraints", useJwt}, {"okta.oauth2", useJwt}, {"sa-token", useLogin},
	{"server.ssl", usePEM}, {"management.server.ssl", "the admin listener speaks plain HTTP; keep it on a private address"},
	{"eureka.client.tls", usePEM}, {"spring.cloud.consul.tls", usePEM}, {"spring.redis.ssl.bundle", usePEM}, {"spring.ssl.bundle", usePEM},
}

func (t *translator) security() {
	for _, name := range []string{"security.basic", "security.require-ssl", "keycloak", "management.server.ssl"} {
		if isOff(t.root.At(name + ".enabled").Or(t.root.At(name))) {
			t.root.At(name).Accept()
		}
	}
	for _, setting := range [][2]string{securitySettings[0], securitySettings[1], {"server.ssl.key-store", usePEM}} {
		for _, variable := range t.root.At(setting[0]).Variables() {
			t.refuse(variable, setting[1])
		}
	}
	for _, setting := range securitySettings {
		t.refuseUnread(t.root.At(setting[0]), setting[1])
	}
	t.refuseUnread(t.gateway.At("httpclient.ssl"), usePEM)
	for _, service := range append(t.ribbonClients(), "") {
		for _, store := range []string{"KeyStore", "TrustStore"} {
			t.refuseUnread(t.ribbon(service, store), usePEM)
		}
	}
	t.root.At(handledKey).Accept()
}

func (t *translator) refuseUnread(k key, advice string) {
	isEmpty := func(unread key) bool { text, _ := unread.Raw(); return text == "" }
	unread := slices.DeleteFunc(k.Unused(), isEmpty)
	if i := slices.IndexFunc(unread, func(k key) bool { return !t.isHandled(k) }); len(unread) > 0 {
		t.refuseAs(unread[max(i, 0)], k.Path(), advice)
	}
	k.Accept()
}

// handledKey lists the security settings that the user has replaced. Spring ignores it.
const handledKey = "sluice.handled"

// refuse stops the gateway for a security setting, unless the user says that it is dealt with.
func (t *translator) refuse(k key, advice string) {
	k.Accept()
	t.refuseAs(k, k.Path(), advice)
}

func (t *translator) isHandled(k key) bool {
	return slices.ContainsFunc(t.root.At(handledKey).Items(), func(item key) bool {
		handled, _ := item.Peek()
		return isUnder(k.Path(), handled)
	})
}

func (t *translator) refuseAs(k key, name, advice string) {
	if t.isHandled(k) {
		k.Notef(report.NotApplied, "%s says that this security setting is dealt with", handledKey)
		return
	}
	k.Failf("this security setting is not applied: %s. Then remove it, or list %s in %s", advice, name, handledKey)
}

// isUnder reports whether a property's name is, or starts with, another.
func isUnder(name, start string) bool {
	rest, found := strings.CutPrefix(props.Relaxed(name), props.Relaxed(start))
	return found && start != "" && (rest == "" || rest[0] == '.' || rest[0] == '[')
}
