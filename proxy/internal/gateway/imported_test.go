//go:build linux && !race

package gateway

import "testing"

func TestWhatAnImportAddsAllocatesNothing(t *testing.T) {
	r := plainRig(t, `$ROUTE
predicates = ["Path=/x/{id}/**", "Host=gw.*, false"]
filters = ["ReplacePrefix=2, /v/{id}", "RemoveHeaders=Cookie, Set-Cookie", "SetStatus=200, X-Was"]`)
	count := r.allocations("GET /x/7/a HTTP/1.1\nHost: gw.test:81\nCookie: a=b\n\n", "HTTP/1.1 201 Created\nSet-Cookie: c=d\nContent-Length: 0\n\n")
	if count != 0 {
		t.Errorf("%v allocations per request", count)
	}
}
