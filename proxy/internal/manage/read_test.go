package manage

import (
	"net/http/httptest"
	"strings"
	"testing"
)

func TestSpringsListings(t *testing.T) {
	t.Parallel()
	r := start(t, `
global_filters = [{ name = "RequestId", order = -1 }]
default_filters = ["AddResponseHeader=X-A,1"]
[[routes]]
id = "late"
uri = "https://example.org"
order = 2
timeout = "1.5s"
metadata = { team = "a", odd = nan }
predicates = ["Path=/a,/b,false", "Method=GET", "Header=X-V,\\d+"]
filters = ["StripPrefix=1", { name = "SetPath", args = { template = "/x" }, order = -3, unless = ["Host=a.org"] }]
[[routes]]
id = "off"
uri = "forward:/a"
enabled = false`)
	r.call(201, "POST /routes/a%2Fb", `{"id": "ignored", "uri": "lb://SHOP"}`)
	r.expectJSON("GET /routes", `[
		{"route_id": "a/b", "uri": "lb://SHOP", "order": 0, "predicate": "true", "filters": ["[[AddResponseHeader X-A, 1], order = 1]"], "source": "store"},
		{"route_id": "late", "uri": "https://example.org", "order": 2,
		 "predicate": "((Paths: [/a, /b], match trailing slash: false && Methods: [GET]) && Header: X-V, \\d+)",
		 "filters": ["[[SetPath template = /x unless Hosts: [a.org]], order = -3]", "[[AddResponseHeader X-A, 1], order = 1]", "[[StripPrefix 1], order = 1]"],
		 "metadata": {"odd": "NaN", "response-timeout": 1500, "team": "a"}, "source": "file"}]`)
	r.expectJSON("GET /routedefinitions/off", `{"id": "off", "uri": "forward:/a", "order": 0, "enabled": false, "predicates": [], "filters": [], "metadata": {}}`)
	r.call(404, "GET /routes/off", "")
	r.expectJSON("GET /globalfilters", `{"RequestId@0": -1}`)
	r.expectJSON("GET /routes/unknown/combinedfilters", `{}`)
	for line, want := range map[string]string{
		"GET /routedefinitions":            `"filters":[{"name":"StripPrefix","args":{"_genkey_0":"1"}},`,
		"GET /routefilters":                `"[StripPrefixGatewayFilterFactory@`,
		"GET /routepredicates":             `"[PathRoutePredicateFactory@`,
		"GET /routes/late/combinedfilters": `{"Route{id='late', uri=https://example.org, order=2, `,
		"GET /actuator/gateway":            `{"href":"/actuator/gateway/routes/a%2Fb","methods":["GET","POST","DELETE"]}`,
	} {
		if got := r.call(200, line, "").body; !strings.Contains(got, want) {
			t.Errorf("%s: %s lacks %s", line, got, want)
		}
	}
	// What is shown can be posted.
	r.call(201, "POST /routes/twin", r.call(200, "GET /routedefinitions/late", "").body)
	if late, twin := r.call(200, "GET /routes/late", "").body, r.call(200, "GET /routes/twin", "").body; twin != strings.NewReplacer("late\",", "twin\",", `"file"`, `"store"`).Replace(late) {
		t.Errorf("%s became\n%s", late, twin)
	}
}

func TestZuulsListings(t *testing.T) {
	t.Parallel()
	r := start(t, `
global_filters = [{ name = "AddRequestHeader", args = { name = "X-A", value = "1" }, order = 5 }]
default_filters = ["AddResponseHeader=X-A,1"]
disabled_filters = ["AddResponseHeader"]
discovery.locator = { enabled = true, prefix = "/api", id_prefix = "" }
services.shop.instances = ["127.0.0.1:1"]
[[routes]]
id = "rest"
uri = "http://127.0.0.1:2"
[[routes]]
id = "o"
uri = "lb://orders"
order = -1
predicates = ["Path=/api/o/**,false"]
filters = ["Retry=1", "ReplacePrefix=2,/api", "RemoveHeaders=Cookie", "RemoveRequestHeader=X-B"]
[[routes]]
id = "servlet"
uri = "forward:/"
order = -1
predicates = ["Path=/zuul/**"]
metadata = { listed = false }`)
	for _, method := range []string{"GET", "POST"} {
		r.expectJSON(method+" /actuator/routes", `{"/api/o/**": "orders", "/api/shop/**": "shop", "/**": "http://127.0.0.1:2"}`)
	}
	r.expectJSON("GET /actuator/routes/details", `{
		"/api/o/**": {"id": "o", "fullPath": "/api/o/**", "location": "orders", "path": "/**", "prefix": "/api/o", "retryable": true,
			"sensitiveHeaders": ["cookie"], "customSensitiveHeaders": true, "prefixStripped": true},
		"/api/shop/**": {"id": "shop", "fullPath": "/api/shop/**", "location": "shop", "path": "/**", "prefix": "/api/shop", "retryable": false,
			"customSensitiveHeaders": false, "prefixStripped": true},
		"/**": {"id": "rest", "fullPath": "/**", "location": "http://127.0.0.1:2", "path": "/**", "retryable": false,
			"customSensitiveHeaders": false, "prefixStripped": false}}`)
	r.expectJSON("GET /actuator/filters", `{
		"post": [{"class": "AddResponseHeader", "order": 1, "disabled": true, "static": true}],
		"pre": [{"class": "AddRequestHeader", "order": 5, "disabled": false, "static": true}]}`)
}

func TestServicesShowTheirInstancesHealth(t *testing.T) {
	t.Parallel()
	dead := httptest.NewServer(nil)
	dead.Close()
	r := start(t, `
[services.shop]
instances = [{ address = "`+dead.URL+`", weight = 2, metadata = { zone = "a", "user.password" = "hunter2" } }]
eject_after = 1
eject_for = "1h"`)
	r.call(200, "POST /routes", `[{"id": "a", "uri": "lb://shop", "predicates": ["Path=/a"]}, {"id": "b", "uri": "lb://absent", "predicates": ["Path=/b"]}]`)
	r.expectServed("502", "/a")
	r.expectJSON("GET /services", `[
		{"name": "absent", "registries": [], "balance": "round_robin", "instances": []},
		{"name": "shop", "registries": [], "balance": "round_robin", "instances": [
			{"address": "`+dead.Listener.Addr().String()+`", "secure": false, "weight": 2, "state": "ejected", "active": 0, "metadata": {"user.password": "******", "zone": "a"}}]}]`)
}
