package gateway

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

// twoInstances serves a service of two. The first request goes to the rig's origin.
func (r *rig) twoInstances(policy, route string) (second *origin) {
	second = r.newOrigin("127.0.0.1:0")
	r.reload(fmt.Sprintf("[services.s]\ninstances = ['$URI', '%s']\n%s\n[[routes]]\nid = 'a'\nuri = 'lb://s'\n%s", second.uri, policy, route))
	return second
}

// at is a request as that origin gets it.
func (o *origin) at(request string) string {
	return strings.Replace(request, ": gw\n", ": "+o.host+"\n", 1)
}

func TestAGetSurvivesItsInstanceUntilTheClientHasHeardOfIt(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		second := r.twoInstances("eject_after = 0", "")
		client := r.client("")
		for _, lastWords := range []string{"", "HTTP/1.1 2", "HTTP/1.1 200 OK\nX-Lost: 1\nContent-Length: 9\n\npart"} {
			client.send(get)
			r.must(r.origin.accept().expect(getUp).send(lastWords).Close())
			second.accept().expect(second.at(get)).send(okClosed)
			client.expect(ok).send(get)
			second.accept().expect(second.at(get)).send(okClosed)
			client.expect(ok)
		}
		r.expectMetric("sluice_upstream_failovers_total 3")

		// A POST that may have arrived is not sent twice, and a request that kills its instances gets two at most.
		client.send(post)
		r.origin.accept().expect(upstreamed(post)).reset()
		client.expectError(502).send(get)
		second.accept().expect(second.at(get)).reset()
		r.origin.accept().expect(getUp).reset()
		client.expectError(502)
		second.expectNoConnection()
	})
}

func TestAFailingInstanceIsEjectedAndAllAreTriedWhenNoneIsLeft(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	second := r.twoInstances("eject_after = 2\neject_for = '1h'", "")
	client := r.client("")
	fail := func(o *origin) {
		client.send(post)
		o.accept().expect(o.at(post)).reset()
		client.expectError(502)
	}
	serve := func(o *origin) {
		client.send(post)
		o.accept().expect(o.at(post)).send(okClosed)
		client.expect(ok)
	}
	fail(r.origin)
	serve(second)
	fail(r.origin)
	r.expectMetric(`sluice_service_instances{service="s",state="ejected"} 1`)
	r.Apply(r.Current())
	for range 4 {
		serve(second)
	}
	fail(second)
	fail(second)
	r.expectMetric(`sluice_service_ejections_total{service="s"} 2`)
	r.must(second.Close())
	serve(r.origin)
	if states := r.Instances("s"); states[0].State != "up" || states[1].State != "ejected" {
		t.Errorf("%+v", states)
	}
}

func (o *origin) serveName(name string) {
	o.serve(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, name) })
}

// answers sends a request several times, and joins the bodies.
func (p *peer) answers(request string, times int) (all string) {
	for range times {
		_, body := p.send(request).reply()
		all += body
	}
	return all
}

func TestHealthChecksTakeAnInstanceOutAndBack(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	var sick atomic.Bool
	r.origin.serveName("a")
	r.twoInstances("health = { path = '/health?deep', interval = '10ms', timeout = '10s' }", "").serve(func(w http.ResponseWriter, request *http.Request) {
		if request.RequestURI == "/health?deep" && sick.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		_, _ = io.WriteString(w, "b")
	})
	for _, step := range []struct {
		sick      bool
		down, got string
	}{{true, "1", "aaaa"}, {false, "0", "abab"}} {
		sick.Store(step.sick)
		r.expectMetric(`sluice_service_instances{service="s",state="down"} ` + step.down)
		if got := r.client("").answers(get, 4); got != step.got {
			t.Errorf("got %s, want %s", got, step.got)
		}
	}
}

func TestBalancingFollowsTheRequest(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	second := r.newOrigin("127.0.0.1:0")
	r.origin.serveName("a")
	second.serveName("b")
	serve := func(policy string) *peer {
		r.reload(fmt.Sprintf("$SERVER trusted_proxies = '127.0.0.1'\n[services.s]\ninstances = [{ address = '$URI', weight = 3 }, { address = '%s', metadata.v = 2 }]\n%s\n[[routes]]\nid = 'a'\nuri = 'lb://s'", second.uri, policy))
		return r.client("")
	}
	with := func(field string) string { return "GET / HTTP/1.1\nHost: gw\n" + field + "\n\n" }
	if got := serve("").answers(get, 8); strings.Count(got, "a") != 6 {
		t.Errorf("by weight: %s", got)
	}
	client := serve("prefer = { header = 'X-V', metadata = 'v' }")
	if got := client.answers(with("X-V: 2"), 4) + client.answers(get, 4) + client.answers(with("X-V: 9"), 4); got != "bbbbaaaaaaaa" {
		t.Errorf("by preference: %s", got)
	}
	for source, field := range map[string]string{"header:X-User": "X-User: %d", "cookie:id": "Cookie: a=b; id=%d", "address": "X-Forwarded-For: 10.0.0.%d"} {
		client, seen := serve("hash_on = '"+source+"'"), map[string]bool{}
		for key := range 80 {
			seen[client.answers(with(fmt.Sprintf(field, key)), 3)] = true
		}
		if len(seen) != 2 || !seen["aaa"] || !seen["bbb"] {
			t.Errorf("by %s: %v", source, seen)
		}
	}
}

func TestAServiceAtItsLimitQueuesBrieflyAndThenRefuses(t *testing.T) {
	t.Parallel()
	const limited = "$UPSTREAM max_requests = 1\nqueue = 1\n"
	r := plainRig(t, limited+"queue_timeout = '1m'\n$ROUTE")
	first, upstream := r.pass(get)
	upstream.send(strings.TrimSuffix(okClosed, "k"))
	queued := r.client(post)
	r.expectMetric(`sluice_service_queued_requests{service="$UP"} 1`)
	r.client(get).expectError(503)
	r.origin.expectNoConnection()
	upstream.send("k")
	first.expect(ok)
	upstream = r.origin.accept().expect(upstreamed(post))

	r.reload(limited + "queue_timeout = '10ms'\n$ROUTE")
	r.client(get).expectError(503)
	r.expectMetric(`sluice_service_refused_requests_total{service="$UP"} 2`)
	upstream.send(ok)
	queued.expect(ok)
	stillWorks(queued, upstream)
}

func TestConnectionsToAHostNameAreRenewed(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	var peers atomic.Value
	r.origin.serve(func(_ http.ResponseWriter, request *http.Request) { peers.Store(request.RemoteAddr) })
	r.reload("$UPSTREAM dns_refresh = '20ms'\n[[routes]]\nid = 'a'\nuri = '" + strings.Replace(r.origin.uri, "127.0.0.1", "localhost", 1) + "'")
	client := r.client("")
	client.answers(get, 1)
	first := peers.Load()
	r.eventually("a new connection", func() bool { return client.answers(get, 1) == "" && peers.Load() != first })
}

func TestAnEjectionBehindAnHTTPSRouteIsReported(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "[services.s]\ninstances = ['$URI']\neject_after = 1\n[[routes]]\nid = 'a'\nuri = 'lb:https://s'")
	client := r.client(get)
	r.origin.accept().reset()
	client.expectError(502)
	r.expectMetric(`sluice_service_instances{service="s",state="ejected"} 1`)
	if states := r.Instances("s"); states[0].State != "ejected" {
		t.Errorf("%+v", states)
	}
}
