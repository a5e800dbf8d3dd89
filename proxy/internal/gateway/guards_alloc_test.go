//go:build linux && !race

package gateway

import (
	"strings"
	"testing"
)

func TestAKnownCallerAllocatesNothing(t *testing.T) {
	limit := func(key string) string {
		return "{ name = 'RequestRateLimiter', args = { replenishRate = 1000000, key = '" + key + "' } },"
	}
	token := bearer(claims{"sub": "alice", "iss": "shop", "aud": []string{"web"}, "scp": []string{"read"}, "n": 7, "realm": claims{"roles": []string{strings.Repeat("r", 600), "admin"}}})
	for name, c := range map[string]struct{ filters, header string }{
		"Jwt": {"{ name = 'Jwt', args = { " + withSecret + ", issuer = 'shop', audience = 'web', scopes = 'read', claims.realm.roles = 'admin', " +
			"headers = { X-User = 'sub', X-Roles = 'realm.roles' } } }," + limit("claim:n") + limit("header:Authorization"), token},
		"skipped":   {"{ name = 'Jwt', args = { " + withSecret + ", headers.X-User = 'sub' }, unless = ['Path=/a'] }", "X-User: forged"},
		"BasicAuth": {"{ name = 'BasicAuth', args = { users.a = '" + hashed("b") + "', userHeader = 'X-User' } }," + limit("principal"), basic("a:b")},
		"ApiKey":    {"{ name = 'ApiKey', args = { keys = 'k', query = 'k' } }, 'IpFilter=127.0.0.1'," + limit("address") + limit("path") + limit("query:k"), "A: 1"},
	} {
		t.Run(name, func(t *testing.T) {
			// The count of tokens has six digits throughout, so all replies have one length.
			if count := plainRig(t, "$ROUTE filters = ["+c.filters+"]").allocations(getting("/a?k=k", c.header), ok); count != 0 {
				t.Errorf("%v allocations per request", count)
			}
		})
	}
}
