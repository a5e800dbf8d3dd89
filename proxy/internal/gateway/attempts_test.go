package gateway

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

func TestAPauseHoldsNothingAtTheService(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$UPSTREAM max_requests = 1\nqueue_timeout = '1m'\n$ROUTE filters = ['Retry=1,503,GET,1m']")
	_, upstream := r.pass(get)
	upstream.send("HTTP/1.1 503 Busy\nContent-Length: 99\n\nunread").expectGone()
	client, upstream := r.pass(post)
	upstream.send(ok)
	client.expect(ok)
}

func TestRetriesAroundAForwardDoNotMultiply(t *testing.T) {
	t.Parallel()
	const front = "[[routes]]\nid = 'front'\npredicates = 'Path=/'\n"
	for config, want := range map[string]int64{
		"default_filters = ['Retry=2']\n" + front + "uri = 'forward:/in'\n$ROUTE":                                               3,
		"default_filters = ['Retry=2', 'CircuitBreaker=b,forward:/in']\n" + front + "uri = 'lb://none'\n$ROUTE":                 3,
		front + "uri = 'forward:/in'\nfilters = ['Retry=20']\n$ROUTE":                                                           21,
		front + "uri = 'forward:/in'\nfilters = ['Retry=2']\n$ROUTE filters = [{ name = 'Retry', args = { methods = 'PUT' } }]": 3,
	} {
		r := plainRig(t, config)
		var got atomic.Int64
		r.origin.serve(func(w http.ResponseWriter, _ *http.Request) {
			got.Add(1)
			w.WriteHeader(http.StatusServiceUnavailable)
		})
		if reply, _ := r.client(get).reply(); reply.StatusCode != http.StatusServiceUnavailable || got.Load() != want {
			t.Errorf("%s after %d attempts, want %d, with\n%s", reply.Status, got.Load(), want, config)
		}
	}
}

func TestTheFailureThatStandsGetsTheErrorPage(t *testing.T) {
	t.Parallel()
	const page = "error_path = '/error'\n[[routes]]\nid = 'error'\nuri = 'no://op'\npredicates = 'Path=/error'\nfilters = 'Respond=200,sorry'\n"
	for routes, attempts := range map[string]int{
		"$ROUTE predicates = 'Path=/'\nfilters = ['CircuitBreaker=b,forward:/no/route']":                    1,
		"[[routes]]\nid = 'front'\nuri = 'forward:/in'\npredicates = 'Path=/'\nfilters = 'Retry=1'\n$ROUTE": 2,
	} {
		r := plainRig(t, page+routes)
		client := r.client(get)
		for range attempts {
			r.origin.accept().expect("GET /").reset()
		}
		if reply, body := client.reply(); reply.StatusCode != http.StatusBadGateway || body != "sorry" {
			t.Errorf("%s %q with\n%s", reply.Status, body, routes)
		}
	}
}

// The body is larger than the sockets' buffers.
func TestAHeldBodyDoesNotKeepTheReplyWaiting(t *testing.T) {
	const size = 12 << 20
	const route = "$ROUTE filters = [{ name = 'Retry', args = { retries = 1, methods = 'POST', maxBody = '16MB' } }]\n"
	request := sizedPost(size)
	head, _, _ := strings.Cut(upstreamed(request), "x")
	r := plainRig(t, route)
	client := r.client(request)
	r.origin.accept().expect(head).send(unavailable)
	echo := r.origin.accept().expect(head).send("HTTP/1.1 200 OK\nContent-Length: 12582912\n\n")
	go io.CopyN(echo, echo.in, size)
	if _, body := client.reply(); body != request[len(request)-size:] {
		t.Errorf("%d bytes came back", len(body))
	}

	r = plainRig(t, route+"timeout = '100ms'")
	r.client(request).expectError(504)
}

func TestALargeChunkedBodyIsSentAgainWithItsTrailer(t *testing.T) {
	wire(t, "$ROUTE filters = [{ name = 'Retry', args = { methods = 'POST' } }]", func(r *rig) {
		request := "POST / HTTP/1.1\nHost: gw\nTransfer-Encoding: chunked\n\n10000\n" + strings.Repeat("x", 1<<16) + "\n0\nX-Sum: 7\n\n"
		client, upstream := r.pass(request)
		upstream.reset()
		upstream = r.origin.accept().expect(upstreamed(request)).send(ok)
		client.expect(ok)
		stillWorks(client, upstream)
	})
}

func TestAChunkedReplyIsWholeOnlyAtItsRealEnd(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		second := r.twoInstances("eject_after = 0", "")
		second.serveName("whole")
		client := r.client("")
		for _, lastWords := range []string{"5\n0\n\n", "9\ntext\n\n"} {
			// The wait for the rest is short, so on a busy machine the close may come too late.
			r.eventually("a failover", func() bool {
				client.send(get)
				r.must(r.origin.accept().expect(getUp).send("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n" + lastWords).Close())
				reply, err := http.ReadResponse(client.in, nil)
				r.must(err)
				defer reply.Body.Close()
				body, _ := io.ReadAll(reply.Body)
				client = r.client("")
				client.answers(get, 1) // the second's turn
				return string(body) == "whole"
			})
		}
	})
}

func TestTheCacheKeepsSchemesAndCanariesApart(t *testing.T) {
	t.Parallel()
	r := plainRig(t, `$SERVER tls = { listen = "127.0.0.1:0", certificates = [{ cert_file = "gw.pem" }] }
$UPSTREAM prefer = { header = "X-V", metadata = "v" }
$ROUTE filters = ["LocalResponseCache"]`)
	const canary = "GET / HTTP/1.1\nHost: gw\nX-V: 2\n\n"
	client, upstream := r.pass(get)
	upstream.send(okClosed)
	client.reply()
	client.send(canary)
	r.origin.accept().expect(upstreamed(canary)).send(okClosed)
	client.reply()

	request := r.h2Request("GET", "/", nil)
	request.URL.Host = r.addresses[1].String()
	await := r.h2Call(request)
	r.origin.accept().expect(getUp).send(ok)
	r.expectRead(await().Body, "ok")
}

func TestAWebSocketIsRetriedAndFallsBack(t *testing.T) {
	const ask = "GET / HTTP/1.1\nHost: gw\nUpgrade: websocket\nConnection: Upgrade\n\n"
	const agree = "HTTP/1.1 101 Switching Protocols\nUpgrade: websocket\nConnection: Upgrade\n\n"
	wire(t, `$ROUTE filters = [{ name = "CircuitBreaker", args = { fallbackUri = "forward:/", statusCodes = [503] } }, "Retry=1"]`, func(r *rig) {
		client, upstream := r.pass(ask)
		upstream.send(unavailable).expect(upstreamed(ask)).send(unavailable).expect(upstreamed(ask)).send(agree + "hello")
		client.expect(agree + "hello").send("back")
		upstream.expect("back")
	})
}
