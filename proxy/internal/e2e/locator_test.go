//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

const loopbackListeners = "server.listen = '127.0.0.1:0'\nadmin.listen = '127.0.0.1:0'\n"

// namedUpstream answers with its name and the target that it got.
func namedUpstream(t *testing.T, name string) string {
	return upstream(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, name+" "+r.RequestURI+";") })
}

// The cases of the first two are what Spring Cloud Gateway 5.1 and Zuul 1.3 did with the same settings.
func TestGeneratedRoutes(t *testing.T) {
	t.Parallel()
	addresses := strings.NewReplacer("@A", namedUpstream(t, "A"), "@B", namedUpstream(t, "B"))
	check := func(text string, cases map[string]string) {
		t.Helper()
		p := run(t, saveConfig(t, loopbackListeners+addresses.Replace(text)))
		for target, want := range cases {
			expectFetch(t, want, p.url+target)
		}
	}
	check(`discovery.locator = { enabled = true, metadata = { edge = "true" } }
routes = [{ id = "written", uri = "@A", order = -1, predicates = "Path=/orders/special/**", filters = "StripPrefix=2" }]
services.Shop.instances = [{ address = "@A", metadata = { edge = "true" } }]
services.orders.instances = [{ address = "@B", metadata = { edge = "true" } }]
services.billing.instances = "@B"`, map[string]string{
		"/shop/a?x=1": "200 A /a?x=1;", "/Shop/a": "404", "/shop": "200 A /;", "/shop/": "200 A /;", "/shopping": "404",
		"/orders/1": "200 B /1;", "/orders/special/1": "200 A /1;", "/billing/1": "404", "/nobody/1": "404",
	})
	check(`discovery.locator = { enabled = true, prefix = "/api", ignored_services = "internal-*", filters = ["StripPrefix=2", "PrefixPath=/api"] }
routes = [{ id = "audit", uri = "lb://internal-audit", predicates = "Path=/api/audit/**", filters = ["StripPrefix=2", "PrefixPath=/api"] }]
services = { shop.instances = "@A", orders.instances = "@B", internal-audit.instances = "@B", internal-keys.instances = "@B" }`, map[string]string{
		"/api/shop/a": "200 A /api/a;", "/shop/a": "404", "/api/orders/1": "200 B /api/1;", "/api/audit/1": "200 B /api/1;",
		"/api/internal-audit/1": "404", "/api/internal-keys/1": "404",
	})
	check(`routes = [{ id = "written", uri = "@B", predicates = "Path=/Pay/new/**" }, { id = "rest", uri = "@B", predicates = "Path=/**" }]
services = { shop-v2.instances = "@A", Pay.instances = "@A", edge.instances = "@A" }
[discovery.locator]
enabled = true
lower_case = false
self = "edge"
ignored_paths = "/**/admin/**"
name_pattern = '(?<name>.+)-(?<version>v\d+)'
name_template = "${version}/${name}"`, map[string]string{
		"/v2/shop/a%2Fb": "200 A /a%2Fb;", "/shop-v2/a": "200 B /shop-v2/a;", "/Pay/a": "200 A /a;", "/pay/a": "200 B /pay/a;",
		"/Pay/new/a": "200 B /Pay/new/a;", "/edge/a": "200 B /edge/a;", "/Pay/admin/a": "404", "/admin": "404",
	})
}

func TestCheckFindsFaultsInTheLocatorsTemplates(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, "[discovery.locator]\nenabled = true\npredicates = ['Path={service}/**']\nfilters = ['StripPrefx=1']")
	check := launch(t, binary, "check", "-c", path)
	code := check.exitCode()
	for _, want := range []string{":3: Path", `:4: unknown filter "StripPrefx"`} {
		if code != 1 || !strings.Contains(check.printed(), path+want) {
			t.Errorf("it exits with %d and does not say %s", code, want)
		}
	}
}

func TestTheFirstRequestFindsTheRegistrysInstances(t *testing.T) {
	t.Parallel()
	host, port, _ := strings.Cut(strings.TrimPrefix(namedUpstream(t, "A"), "http://"), ":")
	eureka := saying(t, fmt.Sprintf(`{"applications":{"application":{"name":"SHOP","instance":{"hostName":%q,"status":"UP","port":{"$":%s}}}}}`, host, port))
	p := run(t, saveConfig(t, config("lb://Shop")+fmt.Sprintf("[discovery]\nstart_timeout = '20s'\neureka.urls = %q", eureka)))
	expectFetch(t, "200 A /a;", p.url+"/a")
	for _, metric := range []string{"up 1", "stale_seconds 0", "services 1", "instances 1", "held_instances 0", "failures_total 0"} {
		p.expectMetric("sluice_registry_" + strings.Replace(metric, " ", `{registry="eureka"} `, 1))
	}
	if strings.Contains(p.printed(), "WARN") {
		t.Error("it warns")
	}
}
