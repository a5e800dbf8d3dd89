package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"sluice/chain"
	"sluice/proxy/internal/forward"
	"sluice/proxy/internal/pipeline"
)

// breakerWith is a breaker that opens at the first failure.
func breakerWith(args string) string {
	return "{ name = 'CircuitBreaker', args = { slidingWindowSize = 1, " + args + " } }"
}

func TestOnlyTheGatewaysOwn404OpensABreaker(t *testing.T) {
	t.Parallel()
	for later, second := range map[string]int{"": 503, "'Hide'": 404} {
		r := plainRig(t, "")
		r.addFilter("Hide", func(*pipeline.Request) error { return chain.Fail(http.StatusNotFound, nil) })
		r.reload("$UPSTREAM no_instance_status = 404" + routeTo("/", "lb://none", "filters = ["+breakerWith("name = 'b'")+", "+later+"]"))
		r.client(get).expectError(404).send(get).expectError(second)
	}
}

func TestWhichRequestsGetTheFallback(t *testing.T) {
	t.Parallel()
	withFallback := func(args, later string) *rig {
		r := plainRig(t, "")
		r.addFilter("GiveUp", func(*pipeline.Request) error { return forward.ErrGaveUpOnFrozen })
		r.reload(routeTo("/f", "no://op", "filters = 'Respond=200,sorry'") + fmt.Sprintf(strictRoute, "name = 'b', fallbackUri = 'forward:/f'"+args, later))
		return r
	}
	for maxBody, status := range map[string]int{"40KB": 200, "39KB": 502} {
		client, upstream := withFallback(", maxBody = '"+maxBody+"'", "").pass(sizedPost(40 << 10))
		upstream.reset()
		client.expectReply(status, "")
	}

	r := withFallback("", "'GiveUp'")
	r.client(get)
	r.expectStates(499, "up", "open")
}

func TestAFallbackGetsOneShortLineOfTheCause(t *testing.T) {
	t.Parallel()
	for cause, want := range map[string]string{"first\nstack": "first", strings.Repeat("x", 2000): strings.Repeat("x", 1<<10)} {
		r := plainRig(t, "")
		r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
			w.Header()["Cause"] = request.Header["Root-Cause-Exception-Message"]
		})
		r.addFilter("Fail", func(*pipeline.Request) error { return errors.New(cause) })
		r.reload(routeTo("/f", "$URI", "filters = 'FallbackHeaders'") + "$ROUTE filters = ['CircuitBreaker=b,forward:/f', 'Fail']")
		r.client(get).expectReply(200, "", "Cause", want)
	}
}

func TestABreakersTimeLimitEndsWithItsCall(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.origin.serveName("fallback")
	silent := r.newOrigin("127.0.0.1:0")
	r.reload(routeTo("/f", "$URI", "") + routeTo("/", silent.uri, "filters = ["+breakerWith("timeoutDuration = '20ms', fallbackUri = 'forward:/f'")+"]"))
	r.client(get).expectReply(200, "fallback")
}

// Each wait would last an hour by its own limit.
func TestABreakersTimeLimitCutsEveryWaitWithinIt(t *testing.T) {
	t.Parallel()
	limited := "timeout = '1h'\nconnect_timeout = '1h'\nfilters = [" + breakerWith("timeoutDuration = '200ms'")
	for name, test := range map[string]func(*testing.T){
		"an inner breaker": func(t *testing.T) {
			plainRig(t, "$ROUTE "+limited+", "+breakerWith("timeoutDuration = '1h'")+"]").client(get).expectError(504)
		},
		"the queue": func(t *testing.T) {
			r := plainRig(t, "$UPSTREAM max_requests = 1\nqueue_timeout = '1h'"+routeTo("/limited", "$URI", limited+"]")+"$ROUTE timeout = '1h'")
			r.pass(get)
			r.client(getting("/limited")).expectError(503)
		},
		"a handshake": func(t *testing.T) {
			r := newRig(t, variant{io: "poll", tls: true}, "")
			r.twoInstances("", limited+"]")
			r.client(get).expectError(504)
			if r.failovers() != 0 {
				t.Error("another instance was tried after the limit")
			}
		},
		"the first byte of the body": func(t *testing.T) {
			r := plainRig(t, "")
			r.twoInstances("", strings.Replace(limited, "200ms", "1s", 1)+"]")
			client, upstream := r.pass(get)
			upstream.send(largeHead)
			client.expect(largeHead)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}
