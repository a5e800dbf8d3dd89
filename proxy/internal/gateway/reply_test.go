package gateway

import (
	"strings"
	"testing"

	"sluice/chain"
)

func TestRepliesArriveAsSent(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pass(get)
		for _, reply := range []string{
			ok,
			"HTTP/1.1 200 Fine by me\nset-cookie: a=1\nDate: yesterday\nSet-Cookie: a=2\ncontent-length: 1\nServer: s\nServer: t\n\nx",
			"HTTP/1.1 599 \nContent-Encoding: gzip\nContent-Encoding: br\nContent-Length: 0\n\n",
			"HTTP/1.1 200 OK\nTrailer: X-Sum\nTransfer-Encoding: chunked\n\n2\nok\n0\nX-Sum: 1\nAuthorization: x\n\n",
			"HTTP/1.1 204 No Content\n\n",
			"HTTP/1.1 304 Not Modified\nContent-Length: 99\nETag: \"a\"\n\n",
			"HTTP/1.1 304 Not Modified\n\n",
			"HTTP/1.1 102 Processing\n\nHTTP/1.1 103 Early Hints\nLink: </a>\n\n" + ok,
		} {
			upstream.send(reply)
			client.expect(reply).send(get)
			upstream.expect(getUp)
		}
	})
}

func TestRepliesLoseWhatConcernsTheUpstreamConnection(t *testing.T) {
	const head = "HEAD / HTTP/1.1\nHost: gw\n\n"
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pass(get)
		upstream.send(ok)
		client.expect(ok)
		for _, c := range [][3]string{
			{get, "HTTP/1.1 200 OK\nConnection: X-Hop\nX-Hop: 1\nKeep-Alive: 5\nProxy-Authenticate: x\nUpgrade: h2\nContent-Length: 2\n\nok", ok},
			{get, "HTTP/1.0 200 OK\nConnection: keep-alive\nContent-Length: 2\n\nok", ok},
			{get, "HTTP/1.1 204 No Content\nContent-Length: 5\n\n", "HTTP/1.1 204 No Content\n\n"},
			{get, "HTTP/1.1 404\nContent-Length: 0\n\n", "HTTP/1.1 404 \nContent-Length: 0\n\n"},
			{get, "HTTP/1.1 100 Continue\n\n" + ok, ok},
			{head, "HTTP/1.1 200 OK\nContent-Length: 99\n\n", "HTTP/1.1 200 OK\nContent-Length: 99\n\n"},
			{head, "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n", "HTTP/1.1 200 OK\n\n"},
			{head, "HTTP/1.1 200 OK\n\n", "HTTP/1.1 200 OK\n\n"},
		} {
			if r.toH2 && strings.Contains(c[1], "Keep-Alive") {
				continue // An HTTP/2 upstream cannot send that header.
			}
			client.send(c[0])
			upstream.expect(upstreamed(c[0])).send(c[1])
			client.expect(c[2])
		}
		stillWorks(client, upstream)
	})
}

func TestTheGatewaysOwnReplyToHEADHasNoBody(t *testing.T) {
	fullWire(t, "$ROUTE predicates = ['Method=GET']", func(r *rig) {
		client := r.client("HEAD / HTTP/1.1\nHost: gw\n\n" + get).expect("HTTP/1.1 404 Not Found\n")
		for line := ""; line != "\r\n"; {
			var err error
			line, err = client.in.ReadString('\n')
			r.must(err)
		}
		r.origin.accept().expect(getUp).send(ok)
		client.expect(ok)
	})
}

func TestMalformedRepliesAre502(t *testing.T) {
	wire(t, "", func(r *rig) {
		client := r.client("")
		for _, reply := range []string{
			"HTTP/1.1 200 OK\nContent-Length: 1\nContent-Length: 2\n\nab",
			"HTTP/1.1 200 OK\nContent-Length: 5\nTransfer-Encoding: chunked\n\n0\n\n",
			"HTTP/1.1 200 OK\nTransfer-Encoding: gzip\n\n",
			"HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\nzz\n",
			"HTTP/1.1 200 OK$LFContent-Length: 0$LF$LF",
			"HTTP/1.1 200 OK\nX: a\n Content-Length: 0\n\n",
			"HTTP/1.1 099 Odd\n\n",
			"HTTP/1.1 2000 OK\n\n",
			"HTTP/1.1 101 Switching Protocols\nConnection: upgrade\nUpgrade: websocket\n\n",
			"SSH-2.0-OpenSSH\n\n",
		} {
			r.Logf("%q", reply)
			client.send(get)
			upstream := r.origin.accept().expect(getUp).send(reply)
			client.expectError(502)
			upstream.expectGone()
		}
	})
}

func TestStreamsAreNotHeldBack(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pass(get)
		for _, pieces := range [][]string{
			{"HTTP/1.1 200 OK\nContent-Type: text/event-stream\nTransfer-Encoding: chunked\n\n", "3\none\n", "3\ntwo\n", "0\nX-Sum: 1\n\n"},
			{"HTTP/1.1 200 OK\nContent-Length: 6\n\n", "one", "two"},
			{"HTTP/1.1 200 OK\nContent-Length: 100003\n\n", "one", strings.Repeat("x", 100_000)},
		} {
			for _, piece := range pieces {
				upstream.send(piece)
				client.expect(piece)
			}
			client.send(get)
			upstream.expect(getUp)
		}
	})
}

func TestCloseDelimitedReplies(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pass(get)
		upstream.send("HTTP/1.0 200 OK\n\nsome")
		client.expect("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n4\nsome\n")
		r.must(upstream.Close())
		client.expect("0\n\n").send(get)
		r.origin.accept().expect(getUp)
	})
}

func TestACutReplyNeverLooksWhole(t *testing.T) {
	const chunked = "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n2\nab\n"
	fullWire(t, "", func(r *rig) {
		for _, start := range []string{"HTTP/1.1 200 OK\nContent-Length: 9\n\nab", "HTTP/1.1 200 OK\nContent-Length: 999999\n\nab", chunked} {
			client, upstream := r.pass(get)
			r.must(upstream.send(start).Close())
			client.expect(start).expectEnd()
		}

		client, upstream := r.pass(get)
		upstream.send("HTTP/1.1 200 OK\n\nab")
		client.expect(chunked)
		upstream.reset()
		client.expectEnd()
		r.expectMetric("sluice_replies_cut_total 4")
		if r.overH2 {
			return
		}

		// Only a reset can tell an HTTP/1.0 client.
		client = r.client("GET / HTTP/1.0\n\n")
		upstream = r.origin.accept().expect(getUp).send(chunked)
		client.expect("HTTP/1.1 200 OK\nConnection: close\n\nab")
		r.must(upstream.Close())
		if _, err := client.rest(); err == nil {
			r.Error("the close looked like the body's end")
		}
		r.expectMetric("sluice_replies_cut_total 5")
	})
}

func TestAFiltersStreamIsNotSplicedPast(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		r.vocabulary.Filters["Blank"] = func(*chain.Setup) chain.Filter {
			return chain.Filter{Post: func(x *chain.Exchange) error {
				x.Response.Stream = strings.NewReader(strings.Repeat("-", 100_000))
				return nil
			}}
		}
		r.reload("$ROUTE filters = 'Blank'")
		client, upstream := r.pass(get)
		upstream.send(largeHead)
		client.expect(largeHead + strings.Repeat("-", 100_000))
	})
}

func TestAStatusThatCannotBeSentIsA500(t *testing.T) {
	wire(t, "", func(r *rig) {
		for _, status := range []int{0, 101, 1000} {
			r.vocabulary.Filters["Odd"] = func(*chain.Setup) chain.Filter {
				return chain.Filter{Post: func(x *chain.Exchange) error {
					x.Response.Status = status
					return nil
				}}
			}
			r.reload(routeTo("/", "no://op", "filters = 'Odd'"))
			r.client(get).expectError(500)
		}
	})
}
