package gateway

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	"sluice/chain"
)

func TestAResponseFilterCanKeepAResponseOutOfTheCache(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	scripted(r)
	const cached = "default_filters = ['LocalResponseCache']\n"
	const forwarding = "[[routes]]\nid = 'outer'\nuri = 'forward:/inner'\npredicates = 'Path=/'\nfilters = [%s]\n$ROUTE"
	for filter, told := range map[string]string{
		"'SetResponseHeader=Cache-Control, private'":         "private",
		"'SetResponseHeader=Cache-Control, no-cache'":        "no-cache",
		"'AddResponseHeader=Cache-Control, no-store, false'": "no-store",
		"'AddResponseHeader=Vary, *'":                        "max-age=300",
		"'AddResponseHeader=CDN-Cache-Control, no-store'":    "max-age=300",
	} {
		for _, routes := range []string{"$ROUTE filters = [%s]", forwarding} {
			r.reload(cached + fmt.Sprintf(routes, filter))
			reply, first := r.client(get).reply()
			if got := reply.Header.Get("Cache-Control"); got != told || r.bodyOf(get) == first {
				t.Errorf("%s: it was stored, or the client was told %q", filter, got)
			}
		}
	}

	r.reload(cached + "$ROUTE filters = ['AddResponseHeader=Vary, User-Agent']")
	r.expectApart(getting("/", "User-Agent: a"), getting("/", "User-Agent: b"))
	r.reload(cached + "$ROUTE filters = [{ name = 'Compress', args = { minSize = 0 } }]")
	r.expectShared(getting("/"+forAMinute, "Accept-Encoding: br"), getting("/"+forAMinute, "Accept-Encoding: zstd"))
}

func TestOnlyAFilterCanMakeAGuardedResponsePublic(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	scripted(r)
	request := getting("/?Cache-Control=public,max-age%3D60&CDN-Cache-Control=max-age%3D600", "X-API-Key: key-ann")
	for filter, told := range map[string]string{
		"": "max-age=60, private",
		"'SetResponseHeader=Cache-Control, max-age=5'": "max-age=5, private",
		"'SetResponseHeader=Cache-Control, public'":    "public",
	} {
		r.reload("$ROUTE filters = ['LocalResponseCache', " + apiKeyGuard + ", " + filter + "]")
		for range 2 { // a miss, and a hit
			reply, _ := r.client(request).reply()
			if reply.Header.Get("Cache-Control") != told || reply.Header.Get("CDN-Cache-Control") != "" {
				t.Errorf("%s: %v", filter, reply.Header)
			}
		}
	}
}

func TestHeadersThatTheCacheIgnores(t *testing.T) {
	t.Parallel()
	const cache = "{ name = 'LocalResponseCache', args = { ignoreHeaders = ['x-edge-hop', 'Cookie'] } }"
	r := plainRig(t, "$ROUTE filters = ["+cache+"]")
	scripted(r)
	for _, name := range []string{"X-Edge-Hop", "Cookie", "X-Amz-Cf-Id"} {
		r.expectShared(getting("/", name+": a"), getting("/", name+": b"))
	}
	r.expectApart(getting("/?Vary=Cookie", "Cookie: a"), getting("/?Vary=Cookie", "Cookie: b"))
	r.expectApart(getting("/"+forAMinute, "X.Who: a"), getting("/"+forAMinute, "X.Who: b"))

	r.reload("$ROUTE filters = [" + cache + ", " + apiKeyGuard + "]")
	const ann = "X-API-Key: key-ann"
	r.expectShared(getting("/", ann, "X-Edge-Hop: a"), getting("/", ann, "X-Edge-Hop: b"))
	r.expectShared(getting("/", ann, "X-Amz-Cf-Id: a"), getting("/", ann, "X-Amz-Cf-Id: b"))
	r.expectApart(getting("/", ann, "Cookie: a"), getting("/", ann, "Cookie: b"))

	r.reload("$ROUTE filters = ['LocalResponseCache', 'RequestId', 'MapRequestHeader=X-Request-Id, X-Correlation-Id']")
	r.expectShared(get, get)
	r.reload("$ROUTE filters = ['LocalResponseCache', 'MapRequestHeader=User-Agent, X-Correlation-Id']")
	r.expectApart(getting("/", "User-Agent: a"), getting("/", "User-Agent: b"))
	r.reload("$ROUTE filters = ['LocalResponseCache', 'RequestId', 'MapRequestHeader=User-Agent, X-Correlation-Id']")
	r.expectApart(getting("/", "User-Agent: a"), getting("/", "User-Agent: b"))
}

func TestAResponseThatWasThrownAwayIsNotStored(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE filters = ['LocalResponseCache', { name = 'Retry', args = { retries = 1, statuses = [200] } }]")
	scripted(r)
	for range 2 {
		if got := r.bodyOf(get); got != "call 2." {
			t.Errorf("got %s", got)
		}
	}
}

func TestAResponseThatAFilterFailedOnIsNotStored(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	scripted(r)
	var failed atomic.Bool
	r.vocabulary.Filters["FailOnce"] = func(*chain.Setup) chain.Filter {
		return chain.Filter{Post: func(*chain.Exchange) error {
			if failed.Swap(true) {
				return nil
			}
			return chain.Fail(http.StatusBadGateway, nil)
		}}
	}
	r.reload("$ROUTE filters = ['LocalResponseCache', 'FailOnce']")
	r.client(get).expectError(http.StatusBadGateway)
	if got := r.bodyOf(get); got != "call 2." {
		t.Errorf("got %s", got)
	}
}
