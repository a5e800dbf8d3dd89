//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
)

// troubledConfig has a service with an instance down, a route whose breaker opens, and a registry
// that fails. The registry is a stand-in.
func troubledConfig(t *testing.T, token string) string {
	broken := upstream(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) })
	return fmt.Sprintf(`
[server]
listen = '127.0.0.1:0'
[admin]
listen = '127.0.0.1:0'
token = '%s'
[discovery.eureka]
urls = ['%[3]s']
[services.shop]
instances = ['%[2]s', { address = '%[3]s', metadata = { zone = 'b', password = 'hush-instance' } }]
health = { path = '/health', interval = '200ms' }
[[routes]]
id = 'shop-writes'
uri = 'lb://shop'
predicates = ['Path=/shop/**', 'Method=POST']
[[routes]]
id = 'shop'
uri = 'lb://shop'
predicates = ['Path=/shop/{*rest}']
filters = ['StripPrefix=1', 'AddRequestHeader=Authorization, Bearer hush-header', 'AddResponseHeader=X-By, sluice']
metadata = { team = 'retail', api_key = 'hush-metadata' }
[[routes]]
id = 'pay'
uri = '%[3]s'
predicates = ['Path=/pay/**']
filters = [{ name = 'CircuitBreaker', args = { name = 'payments', statusCodes = '500', slidingWindowSize = 2, minimumNumberOfCalls = 2 } }]
`, token, saying(t, "ok"), broken)
}

func sendMixedTraffic(p *process) {
	for _, path := range []string{"/shop/a", "/shop/b", "/shop/c", "/shop/d", "/pay/a", "/pay/b", "/nowhere"} {
		fetch(p.url + path)
	}
}

func manyRoutes(count int) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, "[[routes]]\nid = 'tenant-%d'\nuri = 'lb://shop'\npredicates = ['Path=/t/%[1]d/**']\n", i)
	}
	return text.String()
}

func TestDashboardIsPublicAndItsDataIsNot(t *testing.T) {
	t.Parallel()
	p := run(t, saveConfig(t, troubledConfig(t, "the-token")))
	expectFetch(t, "200 <!doctype html>", p.admin+"/")
	expectFetch(t, "200 ", p.admin+"/dashboard/main.js")
	for _, path := range []string{
		"/dashboard/data/status", "/dashboard/data/traffic?range=1h", "/dashboard/data/routes", "/dashboard/data/services",
		"/debug/pprof/", "/debug/pprof/heap", "/debug/pprof/goroutine?debug=2", "/debug/pprof/trace",
	} {
		expectFetch(t, "401", p.admin+path)
		expectFetch(t, "200", p.admin+path, "Authorization", "Bearer the-token")
	}
}

func TestDashboardFindsRoutesAndServices(t *testing.T) {
	t.Parallel()
	text := troubledConfig(t, "") + manyRoutes(10_000)
	path := saveConfig(t, text)
	p := run(t, path)
	found := func(query string) string {
		var page struct {
			Found, Page int
			Routes      []struct{ ID string }
			Services    []struct{ Name string }
		}
		reply := fetch(p.admin + "/dashboard/data/" + query)
		if strings.Contains(reply, "hush") || len(reply) > 32<<10 {
			t.Fatalf("%s: a secret, or too much in %d bytes: %.2000s", query, len(reply), reply)
		}
		if json.Unmarshal([]byte(reply[4:]), &page) != nil {
			return reply
		}
		return fmt.Sprintf("%d page %d %v%v", page.Found, page.Page, page.Routes[:min(len(page.Routes), 2)], page.Services)
	}
	for query, want := range map[string]string{
		"routes":                    "10003 page 1 [{shop-writes} {shop}][]",
		"routes?page=2":             "10003 page 2 [{tenant-47} {tenant-48}][]",
		"routes?page=99999":         "10003 page 201 [{tenant-9997} {tenant-9998}][]",
		"routes?q=/T/9999/":         "1 page 1 [{tenant-9999}][]",
		"routes?q=retail+stripPref": "1 page 1 [{shop}][]",
		"routes?q=hush":             "0 page 1 [][]",
		"routes?id=shop":            "1 page 1 [{shop}][]",
		"routes?service=shop&q=pay": "0 page 1 [][]",
		"services?q=SHOP":           "1 page 1 [][{shop}]",
		"services?q=absent":         "0 page 1 [][]",
		"routes?page=0":             "400 page: expected",
		"routes?sort=size":          "400 sort: expected",
		"traffic?range=1y":          "400 range: expected",
	} {
		if got := found(query); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %s, want %s", query, got, want)
		}
	}
	expectFetch(t, "400 the search is longer", p.admin+"/dashboard/data/routes?q="+strings.Repeat("x", 1001))

	sendMixedTraffic(p)
	fetch(p.url + "/t/7/")
	eventually(t, "the busiest come first", func() bool { return strings.Contains(found("routes?sort=traffic&q=tenant"), "[{tenant-7} {tenant-0}]") })
	save(t, path, strings.Replace(text, "retail", "wholesale", 1))
	eventually(t, "a search finds what a reload brought", func() bool { return strings.HasPrefix(found("routes?q=wholesale"), "1 ") })
}
