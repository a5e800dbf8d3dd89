package gateway

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"sluice/chain/builtin"
)

const (
	unavailable = "HTTP/1.1 503 Service Unavailable\nX-Try: 1\nContent-Length: 4\n\nbusy"
	notFound    = "HTTP/1.1 404 Not Found\nContent-Length: 0\n\n"
)

func sizedPost(size int) string {
	return fmt.Sprintf("POST / HTTP/1.1\nHost: gw\nContent-Length: %d\n\n%s", size, strings.Repeat("x", size))
}

func TestARetryIsTheSameRequestToAnotherInstance(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		second := r.twoInstances("", `filters = ["AddResponseHeader=X-Out,1", { name = "Retry", args = { retries = 2, methods = "get,POST" } },
			"PrefixPath=/p", "AddRequestHeader=X-Once,1", "AddResponseHeader=X-In,1"]`)
		request := sizedPost(100_000)
		edited := strings.NewReplacer("POST / ", "POST /p/ ", "\n\n", "\nX-Once: 1\n\n").Replace(request)
		client := r.client(request)
		r.origin.accept().expect(r.origin.at(edited)).send("HTTP/1.1 500 Oops\nX-Try: 1\nContent-Length: 99999\n\nunread")
		second.accept().expect(second.at(edited)).send(ok)
		client.expect("HTTP/1.1 200 OK\nContent-Length: 2\nX-In: 1\nX-Out: 1\n\nok")
	})
}

func TestWhatRetryRetries(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		args, request string
		replies       []string // "" is a reset, and "-" silence
		status        int
	}{
		{"retries = 2", get, []string{unavailable, unavailable, unavailable}, 503},
		{"retries = 2", get, []string{"", "-", ok}, 200},
		{"retries = 2", get, []string{notFound}, 404},
		{"retries = 2", post, []string{unavailable}, 503},
		{"retries = 0", get, []string{unavailable}, 503},
		{"statuses = ['NOT_FOUND'], series = ''", get, []string{notFound, unavailable}, 503},
		{"series = 'client_error'", get, []string{notFound, ok}, 200},
		{"exceptions = 'java.io.IOException'", get, []string{"", "-"}, 504},
		{"exceptions = ''", get, []string{""}, 502},
		{"timeout = '1m', backoff.firstBackoff = '2m'", get, []string{unavailable}, 503},
		{"backoff.firstBackoff = '1ms', jitter.randomFactor = 0.5", get, []string{unavailable, unavailable, ok}, 200},
		{"methods = 'POST', maxBody = '40KB'", sizedPost(40 << 10), []string{unavailable, ok}, 200},
		{"methods = 'POST', maxBody = '40KB'", sizedPost(40<<10 + 1), []string{unavailable}, 503},
	} {
		t.Run(c.args, func(t *testing.T) {
			t.Parallel()
			timeout := "1m"
			if strings.Contains(strings.Join(c.replies, "|")+"|", "|-|") {
				timeout = "1s"
			}
			r := plainRig(t, fmt.Sprintf("$ROUTE timeout = '%s'\nfilters = [{ name = 'Retry', args = { %s } }]", timeout, c.args))
			client := r.client(c.request)
			for _, reply := range c.replies {
				switch upstream := r.origin.accept().expect(upstreamed(c.request)); reply {
				case "":
					upstream.reset()
				case "-":
				default:
					upstream.send(strings.Replace(reply, "\n", "\nConnection: close\n", 1))
				}
			}
			if reply, _ := client.reply(); reply.StatusCode != c.status {
				t.Errorf("got %s", reply.Status)
			}
			r.origin.expectNoConnection()
		})
	}
}

func TestTheRetryBudgetHoldsAnOutageDown(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE filters = ['Retry=1']")
	const busy, earlier = "HTTP/1.1 503 Busy\nConnection: close\nContent-Length: 0\n\n", 20
	for range earlier { // requests that are over neither use the budget nor add to it
		client, upstream := r.pass(get)
		upstream.send(busy)
		r.origin.accept().expect(getUp).send(okClosed)
		client.expect(ok)
	}
	var clients, upstreams []*peer
	for range 8 {
		client, upstream := r.pass(get)
		clients, upstreams = append(clients, client), append(upstreams, upstream)
	}
	var retried []*peer
	for i, upstream := range upstreams {
		if upstream.send(busy); i < 3 {
			retried = append(retried, r.origin.accept().expect(getUp))
		} else {
			clients[i].expect("HTTP/1.1 503 Busy\n")
		}
	}
	for i, upstream := range retried {
		upstream.send(ok)
		clients[i].expect(ok)
	}
	if sent, denied := builtin.Retries(r.vocabulary.State); sent != earlier+3 || denied != 5 {
		t.Errorf("%d sent, %d denied", sent, denied)
	}
}

func TestAClientThatLeavesDuringABackoffIsNotRetriedFor(t *testing.T) {
	wire(t, "$ROUTE filters = ['Retry=1,503,GET,1m']", func(r *rig) {
		client, upstream := r.pass(get)
		upstream.send(unavailable)
		client.reset()
		r.expectMetric(`sluice_requests_total{route="all",status="499"} 1`)
		if sent, _ := builtin.Retries(r.vocabulary.State); sent != 0 {
			r.Errorf("%d retries", sent)
		}
	})
}

const withFallback = `[[routes]]
id = "fallback"
uri = "$URI"
predicates = ["Path=/fallback/**"]
filters = ["FallbackHeaders", "RemoveRequestHeader=Execution-Exception-Message", "RemoveRequestHeader=Root-Cause-Exception-Type"]
$ROUTE
predicates = ["Path=/{name}"]
filters = [{ name = "CircuitBreaker", args = { fallbackUri = "forward:/fallback/{name}", statusCodes = [503], slidingWindowSize = 2 } }, "AddRequestHeader=X-Later,1"]
`

func TestAFallbackGetsTheRequestAndTheCause(t *testing.T) {
	fullWire(t, withFallback, func(r *rig) {
		const request = "POST /a?q HTTP/1.1\nHost: gw\nContent-Length: 1\nRoot-Cause-Exception-Message: forged\n\nx"
		first := upstreamed(strings.Replace(request, "\n\n", "\nX-Later: 1\n\n", 1))
		expectFallback := func(upstream *peer, class, cause string) *peer {
			r.Helper()
			return upstream.expect("POST /fallback/a?q HTTP/1.1\nHost: $UP\nContent-Length: 1\nExecution-Exception-Type: " + class + "\nRoot-Cause-Exception-Message: " + cause + "\n\nx")
		}
		client := r.client(request)
		r.must(r.origin.accept().expect(first).Close())
		upstream := expectFallback(r.origin.accept(), "java.io.IOException", r.hungUp()).send(ok)
		client.expect(ok).send(request)
		upstream.expect(first).send(unavailable)
		expectFallback(upstream, "org.springframework.cloud.gateway.filter.factory.SpringCloudCircuitBreakerFilterFactory$CircuitBreakerStatusCodeException",
			"the upstream's status counts as a failure").send(ok)
		client.expect(ok)

		r.reload(withFallback)
		client.send(request)
		expectFallback(upstream, "io.github.resilience4j.circuitbreaker.CallNotPermittedException", "the circuit breaker is open").send(ok)
		client.expect(ok)
		if states := builtin.Breakers(r.vocabulary.State); len(states) != 1 || states["all"] != "open" {
			r.Errorf("%v", states)
		}
	})
}

func TestABreakerWithoutAFallback(t *testing.T) {
	t.Parallel()
	breaker := func(args string) *rig {
		return plainRig(t, "$ROUTE predicates = 'Path=/'\nfilters = [{ name = 'CircuitBreaker', args = { slidingWindowSize = 1, "+args+" } }, 'RequestSize=10']")
	}
	r := breaker("timeoutDuration = '200ms'")
	r.client(sizedPost(11)).expectError(413) // the client's fault does not count
	client, _ := r.pass(get)
	client.expectError(504).send(get).expectError(503)

	r = breaker("statusCodes = 503, resumeWithoutError = true")
	client, upstream := r.pass(get)
	upstream.send(unavailable)
	client.expect(unavailable).send(get).expectError(503)

	r = breaker("fallbackUri = 'forward:/no/route'")
	client, upstream = r.pass(get)
	upstream.reset()
	client.expectError(502).send(get).expectError(503)
}

func TestADefaultBreakerDoesNotLoopThroughItsFallback(t *testing.T) {
	t.Parallel()
	r := plainRig(t, `default_filters = ["CircuitBreaker=all,forward:/fallback", "Retry=1"]
error_path = "/error"
[[routes]]
id = "error"
uri = "no://op"
predicates = "Path=/error"
filters = "Respond=200,sorry"
$ROUTE`)
	client := r.client(get)
	for _, path := range []string{"/", "/", "/fallback", "/fallback"} {
		r.origin.accept().expect("GET " + path + " HTTP/1.1\nHost: $UP\n\n").reset()
	}
	if reply, body := client.reply(); reply.StatusCode != http.StatusBadGateway || body != "sorry" {
		t.Errorf("%s %q", reply.Status, body)
	}
}

func TestAFallbackGetsNoHeaderThatALaterGuardReserves(t *testing.T) {
	t.Parallel()
	r := plainRig(t, `$ROUTE predicates = "Path=/"
filters = ["CircuitBreaker=b,forward:/fallback", { name = "ApiKey", args = { keys = { a = "0123456789abcdef" }, userHeader = "X-User" } }]
[[routes]]
id = "fallback"
uri = "$URI"`)
	r.client("GET / HTTP/1.1\nHost: gw\nX-User: forged\nX-API-Key: 0123456789abcdef\n\n")
	r.origin.accept().expect("GET / HTTP/1.1\nHost: $UP\nX-API-Key: 0123456789abcdef\nX-User: a\n\n").reset()
	r.origin.accept().expect("GET /fallback HTTP/1.1\nHost: $UP\nX-API-Key: 0123456789abcdef\n\n")
}
