package gateway

import (
	"crypto/tls"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"sluice/proxy/internal/netio"
)

const post = "POST / HTTP/1.1\nHost: gw\nContent-Length: 1\n\nx"

// pooled returns a client, and the upstream connection that its next request will be given.
func (r *rig) pooled() (client, upstream *peer) {
	r.Helper()
	client, upstream = r.pass(get)
	upstream.send(ok)
	return client.expect(ok), upstream
}

func TestASpoiltPooledConnectionIsNotUsed(t *testing.T) {
	wire(t, "", func(r *rig) {
		client, upstream := r.pooled()
		for _, spoil := range []func(*peer){
			func(p *peer) { _ = p.Close() },
			func(p *peer) { p.reset() },
			func(p *peer) { p.send("HTTP/1.1 408 Request Timeout\nContent-Length: 0\n\n") },
		} {
			spoil(upstream)
			if r.io == "standard" || runtime.GOOS != "linux" {
				<-time.After(200 * time.Millisecond) // it learns of that from another goroutine
			}
			client.send(post)
			upstream = r.origin.accept().expect(upstreamed(post)).send(ok)
			client.expect(ok)
		}
	})
}

func TestAConnectionWithMoreThanItsReplyIsNotPooled(t *testing.T) {
	wire(t, "", func(r *rig) {
		client := r.client("")
		for _, reply := range []string{ok + "HTTP/1.1 200 OK\nContent-Length: 5\n\nstray", okClosed} {
			client.send(get)
			upstream := r.origin.accept().expect(getUp).send(reply)
			client.expect(ok)
			upstream.expectGone()
		}
	})
}

func TestARequestIsSentTwiceOnlyWhenThatIsSafe(t *testing.T) {
	wire(t, "", func(r *rig) {
		// An idempotent request that a pooled connection died under: once more, and only once.
		client, upstream := r.pooled()
		for _, lastWords := range []string{"", "HTTP/1.1 408 Request Timeout\nConnection: close\n\n"} {
			client.send(get)
			r.must(upstream.expect(getUp).send(lastWords).Close())
			upstream = r.origin.accept().expect(getUp).send(ok)
			client.expect(ok)
		}
		client.send(get)
		upstream.expect(getUp).reset()
		r.origin.accept().expect(getUp).reset()
		client.expectError(502)

		for request, lastWords := range map[string]string{
			post: "",
			get:  "HTTP/1.1 2",
			"PUT / HTTP/1.1\nHost: gw\nContent-Length: 99999\n\nstreamed": "",
		} {
			client, upstream = r.pooled()
			client.send(request)
			r.must(upstream.expect(upstreamed(request)).send(lastWords).Close())
			client.expectError(502)
			r.origin.expectNoConnection()
		}
	})
}

func TestA408IsPassedOnUnlessItClosesAPooledConnectionUnderASafeRequest(t *testing.T) {
	t.Parallel()
	const timedOut, closing = "HTTP/1.1 408 Request Timeout\nContent-Length: 0\n", "Connection: close\n"
	for _, c := range [][2]string{{get, ""}, {post, closing}} {
		client, upstream := plainRig(t, "").pooled()
		client.send(c[0])
		upstream.expect(upstreamed(c[0])).send(timedOut + c[1] + "\n")
		client.expect(timedOut)
	}
	client, upstream := plainRig(t, "").pass(get)
	upstream.send(timedOut + closing + "\n")
	client.expect(timedOut)
}

func TestInstancesTakeTurnsAndADeadOneIsPassedOver(t *testing.T) {
	wire(t, "", func(r *rig) {
		origins := []*origin{r.origin, r.newOrigin("127.0.0.1:0")}
		if nettest.SupportsIPv6() {
			origins = append(origins, r.newOrigin("[::1]:0"))
		}
		var uris []string
		for _, o := range origins {
			uris = append(uris, o.uri)
		}
		r.reload(fmt.Sprintf("[services.Shop]\ninstances = ['%s']\n[[routes]]\nid = 'a'\nuri = 'lb://SHOP'", strings.Join(uris, "','")))
		client := r.client("")
		serve := func(o *origin) {
			client.send(post)
			o.accept().expect(strings.Replace(post, "gw", o.host, 1)).send(okClosed)
			client.expect(ok)
		}
		for turn := range 2 * len(origins) {
			serve(origins[turn%len(origins)])
		}
		last := len(origins) - 1
		for _, o := range origins[:last] {
			r.must(o.Close())
		}
		serve(origins[last])
		r.must(origins[last].Close())
		client.send(get).expectError(502)
		r.reload("[services.shop]\n[[routes]]\nid = 'a'\nuri = 'lb://shop'")
		client.send(get).expectError(503)
	})
}

func TestUpstreamCertificatesAreVerified(t *testing.T) {
	const service = "[[routes]]\nid = 'a'\nuri = 'lb://s'\n[services.s]\ninstances = ['$URI']\n"
	r := newRig(t, variant{io: netio.Poll, tls: true}, service+"server_name = 'example.com'")
	client, upstream := r.pooled()
	if name := upstream.Conn.(*tls.Conn).ConnectionState().ServerName; name != "example.com" {
		t.Errorf("the server name is %q", name)
	}
	refused := func() {
		t.Helper()
		client.send(get)
		if got, err := r.origin.accept().rest(); got != "" || err == nil {
			t.Errorf("the upstream got %q, %v", got, err)
		}
		client.expectError(502)
	}
	r.reload(service + "server_name = 'other.test'")
	refused()
	config, table := r.compile("")
	config.Upstream.TLS.CA = "" // the system's roots
	r.Apply(config, table)
	refused()
}

func TestPoolsAndCountersOutliveAReloadUntilNothingNamesThem(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pooled()
		r.reload("$ROUTE order = 1")
		stillWorks(client, upstream)
		r.expectMetric(`sluice_requests_total{route="all",status="200"} 2`)
		r.expectMetric(`sluice_request_duration_seconds_bucket{route="all",le="+Inf"} 2`)
		r.expectMetric(`sluice_upstream_connects_total{upstream="$UP",result="success"} 1`)

		client.send(get)
		upstream.expect(getUp)
		r.reload("[[routes]]\nid = 'a\"b\\'\nuri = 'lb://none'")
		upstream.send(ok).expectGone()
		client.expect(ok).send(get).expectError(503)
		r.expectMetric(`sluice_requests_total{route="a\"b\\",status="503"} 1`)
	})
}

func TestIdleUpstreamConnectionsAreClosed(t *testing.T) {
	wire(t, "$ROUTE $UPSTREAM idle_timeout = '50ms'", func(r *rig) {
		_, upstream := r.pooled()
		upstream.expectGone()
	})
}
