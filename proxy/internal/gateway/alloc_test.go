//go:build linux && !race

// The race detector makes sync.Pool drop values at random, so these counts mean nothing under it.

package gateway

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"sluice/proxy/internal/netio"
)

const withFilters = `default_filters = ["RequestId"]
$SERVER x_forwarded = true
$ROUTE
predicates = ["Path=/x/{id}/**", "Host=**", "Method=GET,POST", "Header=Accept", "Query=q", "RemoteAddr=127.0.0.0/8"]
filters = [
  "RewritePath=/x/(?<rest>.*), /${rest}", "StripPrefix=1", "SetPath=/v/{id}", "PrefixPath=/p", "PreserveHostHeader",
  "AddRequestHeader=X-Id, {id}", "SetRequestHeader=Accept, */*", "RemoveRequestHeader=Cookie",
  "AddResponseHeader=X-Id, {id}", "SetResponseHeader=Server, s", "RemoveResponseHeader=ETag",
]`

// allocations counts those of the whole process, per exchange. The test's own sockets make none.
func (r *rig) allocations(request, reply string) float64 {
	client := r.client("")
	requestBytes, replyBytes := []byte(client.onWire(request)), []byte(client.onWire(reply))
	go client.Write(requestBytes)
	upstream := r.origin.accept()

	// The first exchange tells how long the messages are on their way out.
	measure := func(p *peer, bodySize int) []byte {
		size := bodySize
		for line := ""; line != "\r\n"; size += len(line) {
			var err error
			line, err = p.in.ReadString('\n')
			r.must(err)
		}
		_, err := p.in.Discard(bodySize)
		r.must(err)
		return make([]byte, size)
	}
	bodySize := func(message []byte) int { return len(message) - strings.Index(string(message), "\r\n\r\n") - 4 }
	forwarded := measure(upstream, bodySize(requestBytes))
	go func() {
		for err := error(nil); err == nil; _, err = io.ReadFull(upstream.in, forwarded) {
			_, _ = upstream.Write(replyBytes)
		}
	}()
	answered := measure(client, bodySize(replyBytes))
	return testing.AllocsPerRun(200, func() {
		_, _ = client.Write(requestBytes)
		if _, err := io.ReadFull(client.in, answered); err != nil || string(answered[:12]) != "HTTP/1.1 200" {
			r.Fatalf("%.100q, %v", answered, err)
		}
	})
}

func TestTheVocabularyAllocatesNothing(t *testing.T) {
	const config = `global_filters = [{ name = "SetRequestHeader", args = ["X-G", "1"], when = ["Path=/x/**"], unless = ["Query=no"] }]
disabled_filters = ["StripPrefix"]
debug.token = "secret"
$SERVER trusted_proxies = ["127.0.0.1"]
[[cors]]
paths = ["/x/**"]
allowed_origins = ["https://other.test", "https://app.test"]
exposed_headers = ["X-A"]
allow_credentials = true
[[routes]]
id = "hop"
uri = "forward:/x/{name}"
predicates = ["Path=/x/{name}.{ext}", "Host={sub}.test"]
$ROUTE
predicates = ["Path=/x/{name}", "After=1", "Before=9000000000000", "Between=1,9000000000000", "Weight=g,1", "Version=1+", "XForwardedRemoteAddr=10.0.0.0/8"]
filters = [
  "StripPrefix", "AddRequestParameter=n,{name}", "RemoveRequestParameter=a", "RewriteRequestParameter=b,3", "MapRequestHeader=Origin,X-O",
  "AddRequestHeadersIfNotPresent=X-N:1", "SetRequestHostHeader=h", "RequestSize=1MB", "RequestHeaderSize=50", "SetStatus=OK",
  "DedupeResponseHeader=X-A,RETAIN_LAST", "RewriteLocationResponseHeader", "SecureHeaders",
]`
	r := plainRig(t, config)
	count := r.allocations("GET /x/a.b?a=1&b=2 HTTP/1.1\nHost: gw.test\nOrigin: https://app.test\nX-API-Version: v2\nX-Forwarded-For: 10.0.0.1\n\n",
		"HTTP/1.1 201 Created\nLocation: http://up/v1/a\nX-A: 1\nX-A: 2\nContent-Length: 0\n\n")
	if count != 0 {
		t.Errorf("%v allocations per request", count)
	}
}

func TestProxyingAllocatesNothing(t *testing.T) {
	const fields = " /x/7/a%20b?q=1 HTTP/1.1\nHost: gw.test\nAccept: text/html\nCookie: a=b\nConnection: keep-alive\n"
	sized := func(size int) string { return fmt.Sprintf("Content-Length: %d\n\n%s", size, strings.Repeat("x", size)) }
	const status, chunks = "HTTP/1.1 200 OK\nServer: x\nETag: y\n", "Transfer-Encoding: chunked\n\n2\nok\n0\n\n"
	for name, c := range map[string][2]string{
		"GET":          {"GET" + fields + "\n", status + sized(1<<10)},
		"GET 100 KB":   {"GET" + fields + "\n", status + sized(100<<10)},
		"POST":         {"POST" + fields + sized(1<<10), status + sized(1<<10)},
		"POST 100 KB":  {"POST" + fields + sized(100<<10), status + sized(1<<10)},
		"both chunked": {"POST" + fields + chunks, status + chunks},
	} {
		for _, path := range []string{netio.Uring, netio.Poll} {
			t.Run(name+"/"+path, func(t *testing.T) {
				if count := newRig(t, variant{io: path}, withFilters).allocations(c[0], c[1]); count != 0 {
					t.Errorf("%v allocations per request", count)
				}
			})
		}
	}
}

func TestResilienceAllocatesNothing(t *testing.T) {
	for _, policy := range []string{"", "balance = 'least_requests'", "hash_on = 'address'", "hash_on = 'cookie:a'\nmax_requests = 9\nprefer = { header = 'X-V', metadata = 'v' }"} {
		r := plainRig(t, "[services.s]\ninstances = ['$URI', { address = '$URI', weight = 2, metadata.v = 2 }]\n"+policy+`
[[routes]]
id = "a"
uri = "lb://s"
filters = [{ name = "CircuitBreaker", args = { fallbackUri = "forward:/f", timeoutDuration = "1m" } }, "Retry=2,503,POST"]`)
		if count := r.allocations("POST / HTTP/1.1\nHost: gw\nCookie: x=y; a=b\nX-V: 2\nContent-Length: 1\n\nx", ok); count != 0 {
			t.Errorf("with %q: %v allocations per request", policy, count)
		}
	}
}
