package gateway

import (
	"cmp"
	"strconv"
	"strings"
	"testing"
)

func TestRequestsArriveAsSent(t *testing.T) {
	const multipart = "--b\nContent-Disposition: form-data; name=z\nX-Part: 1\n\n1\n--b\nContent-Disposition: form-data; name=a\n\nno end"
	const (
		mixed       = "PROPFIND / HTTP/1.1\nx-b: 1\nUser-Agent: u\nX-A:2 \nhost: gw\nX-B:\t3\nEmpty:\nX_under: é\n\n"
		cookies     = "GET / HTTP/1.1\nHost: gw\nCookie: a=\"q\"; json={\"k\":[1, 2]}\ncookie: b;;c=\n\n"
		getWithBody = "GET / HTTP/1.1\ncontent-length: 4\nHost: gw\n\nbody"
		bare        = "POST / HTTP/1.1\nHost: gw\n\n"
		noChunks    = chunkedPost + "0\n\n"
	)
	// Over HTTP/2 the host comes first, cookies become one line, and an empty POST gets a length.
	fromHTTP2 := map[string]string{
		mixed:       "PROPFIND / HTTP/1.1\nHost: gw\nX-B: 1\nUser-Agent: u\nX-A: 2\nX-B: 3\nEmpty: \nX_under: é\n\n",
		cookies:     strings.Replace(cookies, "\ncookie: ", "; ", 1),
		getWithBody: "GET / HTTP/1.1\nHost: gw\nContent-Length: 4\n\nbody",
		bare:        "POST / HTTP/1.1\nHost: gw\nContent-Length: 0\n\n",
	}
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pass(get)
		upstream.send(ok)
		client.expect(ok)
		for _, request := range []string{
			"GET //a%2Fb/%7e;v=1//c%20+?b=2&a=%7E+x&b&&c=[1]%zz#f HTTP/1.1\nHost: gw\n\n",
			"GET /a? HTTP/1.1\nHost: gw\n\n",
			"GET /é/{x}|\\ HTTP/1.1\nHost: gw\n\n",
			"OPTIONS * HTTP/1.1\nHost: gw\n\n",
			mixed,
			cookies,
			"DELETE / HTTP/1.1\nHost: gw\n\n",
			bare,
			"POST / HTTP/1.1\nHost: gw\nContent-Length: 0\n\n",
			getWithBody,
			"POST / HTTP/1.1\nHost: gw\nContent-Type: multipart/form-data; boundary=b\nContent-Length: " +
				strconv.Itoa(len(client.onWire(multipart))) + "\n\n" + multipart,
			"POST / HTTP/1.1\nHost: gw\nContent-Encoding: gzip\nContent-Length: 7\n\nnot zip",
			"POST / HTTP/1.1\nHost: gw\nTrailer: X-Sum\nTransfer-Encoding: chunked\n\n4\nbody\n0\nX-Sum: 1\nx-other: 2\n\n",
			noChunks,
		} {
			want := request
			if r.overH2 || (r.toH2 && (request == mixed || request == getWithBody)) {
				want = cmp.Or(fromHTTP2[request], request)
			}
			if (r.overH2 || r.toH2) && request == noChunks {
				continue // Its framing depends on how soon its end arrives.
			}
			client.send(request)
			upstream.expect(upstreamed(want)).send(ok)
			client.expect(ok)
		}
	})
}

func TestWhatEndsAtThisHop(t *testing.T) {
	const added = "GET / HTTP/1.1\nHost: $UP\nX-Added: 1\n\n"
	fullWire(t, "$ROUTE filters = ['AddRequestHeader=X-Added,1']", func(r *rig) {
		client := r.client(getting("/", "TE: trailers", "Proxy-Authorization: x"))
		upstream := r.origin.accept().expect(added).send(ok)
		client.expect(ok)

		client.send(getting("/", "x-forwarded-for: 1", "X-Forwarded-Anything: 1", "FORWARDED: for=x", "X-Real-IP: 1", "X_Forwarded_For: 1"))
		upstream.expect(added).send(ok)
		client.expect(ok)

		client.send(chunkedPost + "1\nx\n0\nX-Forwarded-For: 1\nContent-Length: 9\n\n")
		upstream.expect("POST / HTTP/1.1\nHost: $UP\nX-Added: 1\nTransfer-Encoding: chunked\n\n1\nx\n0\n\n").send(ok)
		client.expect(ok)
	})
}

func TestWhatOfHTTP1EndsAtThisHop(t *testing.T) {
	http1Wire(t, "$ROUTE filters = ['AddRequestHeader=X-Added,1']", func(r *rig) {
		client := r.client(get)
		upstream := r.origin.accept().expect("GET / HTTP/1.1\nHost: $UP\nX-Added: 1\n\n").send(ok)
		client.expect(ok)
		for sent, want := range map[string]string{
			"GET / HTTP/1.1\nHost: gw\nconnection: x-hop, X-Added, Host\nX-Hop: 1\nkeep-alive: 5\nTE: trailers\nProxy-Authorization: x\n" +
				"Proxy-Connection: x\nUpgrade: websocket\nX-Kept: 1\n\n": "GET / HTTP/1.1\nHost: $UP\nX-Kept: 1\nX-Added: 1\n\n",
			"GET / HTTP/1.1\nHost: gw\nConnection: Upgrade, HTTP2-Settings\nUpgrade: h2c\nHTTP2-Settings: x\n\n":               "GET / HTTP/1.1\nHost: $UP\nX-Added: 1\n\n",
			"\nGET http://other.test:81/a?b HTTP/1.1\nHost: gw\n\n":                                                            "GET /a?b HTTP/1.1\nHost: $UP\nX-Added: 1\n\n",
			"GET http://other.test?b HTTP/1.1\nHost: gw\n\n":                                                                   "GET /?b HTTP/1.1\nHost: $UP\nX-Added: 1\n\n",
			"PUT / HTTP/1.1\nHost: gw\nConnection: Content-Length\nContent-Length: 1\n\nx":                                     "PUT / HTTP/1.1\nHost: $UP\nContent-Length: 1\nX-Added: 1\n\nx",
			"PUT / HTTP/1.1\nHost: gw\nTransfer-Encoding: Chunked\n\n01 ;a=b\nx\n0\nX-Forwarded-For: 1\nContent-Length: 9\n\n": "PUT / HTTP/1.1\nHost: $UP\nX-Added: 1\nTransfer-Encoding: chunked\n\n1\nx\n0\n\n",
		} {
			client.send(sent)
			upstream.expect(want).send(ok)
			client.expect(ok)
		}
	})
}

func TestForwardingHeaders(t *testing.T) {
	const claims = "X-Forwarded-For: 192.0.2.1\nForwarded: for=x\nx-forwarded-for: 192.0.2.2\nX-Forwarded-Proto: https\nX-Forwarded-Prefix: /outer\n"
	const routes = "$ROUTE filters = ['StripPrefix', 'PreserveHostHeader']\n$SERVER x_forwarded = true\n"
	fullWire(t, plainFront+routes, func(r *rig) {
		client := r.client("GET /shop/a HTTP/1.1\nHost: Gw.test:8443\n" + claims + "\n")
		upstream := r.origin.accept().expect("GET /a HTTP/1.1\nHost: Gw.test:8443\nX-Forwarded-For: 127.0.0.1\nX-Forwarded-Proto: http\n" +
			"X-Forwarded-Host: Gw.test:8443\nX-Forwarded-Port: 8443\nX-Forwarded-Prefix: /shop\n\n").send(ok)
		client.expect(ok)

		r.reload(routes + "trusted_proxies = ['127.0.0.1']")
		start := "GET http://real.test//shop/a HTTP/1.1\nHost: gw\n"
		if r.overH2 { // It has no absolute target.
			start = "GET //shop/a HTTP/1.1\nHost: real.test\n"
		}
		client.send(start + claims + "\n")
		upstream.expect("GET /a HTTP/1.1\nHost: real.test\nForwarded: for=x\nX-Forwarded-For: 192.0.2.1, 192.0.2.2, 127.0.0.1\n" +
			"X-Forwarded-Proto: https,http\nX-Forwarded-Host: real.test\nX-Forwarded-Port: 443,80\nX-Forwarded-Prefix: /outer,/shop\n\n")
	})
}

func TestAmbiguousRequestsAreRefusedAndClosed(t *testing.T) {
	const post = "POST / HTTP/1.1\nHost: gw\n"
	http1Wire(t, "", func(r *rig) {
		for _, request := range []string{
			post + "Content-Length: 1\nContent-Length: 1\n\nx",
			post + "Content-Length: 1, 1\n\nx",
			post + "Content-Length: +1\n\nx",
			post + "Content-Length: 99999999999999999999\n\n",
			post + "Content-Length: 5\nTransfer-Encoding: chunked\n\n0\n\n",
			post + "Transfer-Encoding: identity\n\n",
			post + "Transfer-Encoding: gzip, chunked\n\n0\n\n",
			post + "Transfer-Encoding: chunked\nTransfer-Encoding: chunked\n\n0\n\n",
			post + "Transfer-Encoding : chunked\n\n0\n\n",
			post + "Transfer-Encoding: chunked\n\n1$LFx\n0\n\n",
			post + "Transfer-Encoding: chunked\n\n1;a$LF\nx\n0\n\n",
			post + "Transfer-Encoding: chunked\n\n1\nxy\n0\n\n",
			post + "Transfer-Encoding: chunked\n\n0x1\nx\n0\n\n",
			post + "Transfer-Encoding: chunked\n\n10000000000000001\nx\n0\n\n",
			post + "Transfer-Encoding: chunked\n\n0\nbad trailer\n\n",
			post + "X: a\n folded\n\n",
			post + "X Y: a\n\n",
			post + "X: a\rb\n\n",
			post + "X: a\x00\n\n",
			post + "X: a$LFY: b\n\n",
			post + "Host: other\n\n",
			post + "Content-Type: a/b\nContent-Type: c/d\n\n",
			post + "Trailer: Content-Length\nTransfer-Encoding: chunked\n\n0\n\n",
			post + "Connection: " + strings.Repeat("a,", 65) + "\n\n",
			"POST / HTTP/1.0\nTransfer-Encoding: chunked\n\n0\n\n",
			"GET / HTTP/1.1\n\n",
			"GET / HTTP/1.1$LFHost: gw$LF$LF",
			"GET / HTTP/1.1$LFHost: gw\n\n",
			"GET / HTTP/1.1\nHost: gw$LF\n\n",
			"GET / HTTP/1.1\nHost: gw$LF$LFX: y\n\n",
			"GET / HTTP/2.0\nHost: gw\n\n",
			"GET /a b HTTP/1.1\nHost: gw\n\n",
			"GET ftp://x/ HTTP/1.1\nHost: gw\n\n",
			"\x16\x03\x01",
		} {
			r.Logf("%q", request)
			r.client(request + get).expectError(400).expectEnd()
		}
		r.client("GET / HTTP/1.1$LFHost: gw$LF$LF").expectError(400).expectEnd()
		r.client("CONNECT gw:443 HTTP/1.1\nHost: gw:443\n\n").expectError(405).expectEnd()
		r.origin.expectNoConnection()
	})
}

func TestDotSegmentsNeverReachTheUpstream(t *testing.T) {
	wire(t, "$ROUTE filters = ['RewritePath=_, .']", func(r *rig) {
		client := r.client("")
		for _, path := range []string{"/pub/../admin", "/pub/%2e%2e%2Fadmin", "/pub/..;x/admin", "/pub/__/admin", "/a%zz"} {
			client.send("GET " + path + " HTTP/1.1\nHost: gw\n\n").expectError(400)
		}
		r.origin.expectNoConnection()
	})
}

// padded fills a head up to a size on the wire.
func padded(start string, size int) string {
	start += "X-Pad: "
	return start + strings.Repeat("p", size-len(start)-strings.Count(start, "\n")-4) + "\n\n"
}

func TestHeadSizeLimit(t *testing.T) {
	wire(t, "", func(r *rig) {
		client, upstream := r.pass(padded("GET / HTTP/1.1\nHost: gw\n", 32<<10))
		reply := padded("HTTP/1.1 204 No Content\n", 32<<10)
		upstream.send(reply)
		client.expect(reply).send(get)
		upstream.expect(getUp).send(padded("HTTP/1.1 204 No Content\n", 32<<10+1))
		client.expectError(502).send(padded("GET / HTTP/1.1\nHost: gw\n", 32<<10+1)).expectError(431).expectEndOfExchange()
	})
}

func TestARequestInPieces(t *testing.T) {
	const request = "POST / HTTP/1.1\nHost: gw\nContent-Length: 3\n\nabc"
	http1Wire(t, "", func(r *rig) {
		client := r.client("")
		for _, c := range []byte(client.onWire(request)) {
			_, err := client.Write([]byte{c})
			r.must(err)
		}
		r.origin.accept().expect(upstreamed(request)).send(ok)
		client.expect(ok)
	})
}

func TestPipelining(t *testing.T) {
	const post, hint = "POST /2 HTTP/1.1\nHost: gw\nContent-Length: 2\n\nhi", "HTTP/1.1 103 Early Hints\nLink: </a>\n\n"
	http1Wire(t, "", func(r *rig) {
		client := r.client(get + post + "GET /.. HTTP/1.1\nHost: gw\n\n" + get)
		client.closeWrite()
		upstream := r.origin.accept().expect(getUp).send(ok)
		client.expect(ok) // not held back for the next
		upstream.expect(upstreamed(post)).send(hint + ok).expect(getUp).send(ok)
		client.expect(hint + ok).expectError(400).expect(ok).expectEnd()
	})
}

func TestHTTP10Clients(t *testing.T) {
	http1Wire(t, "", func(r *rig) {
		client := r.client("GET / HTTP/1.0\nConnection: Keep-Alive\n\n")
		upstream := r.origin.accept().expect(getUp).send("HTTP/1.1 103 Early Hints\n\n" + ok)
		client.expect("HTTP/1.1 200 OK\nContent-Length: 2\nConnection: keep-alive\n\nok").send("GET / HTTP/1.0\n\n")
		upstream.expect(getUp).send("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n1\na\n")
		client.expect("HTTP/1.1 200 OK\nConnection: close\n\na")
		upstream.send("1\nb\n0\nX-Sum: 1\n\n")
		client.expect("b").expectEnd()
	})
}

func TestConnectionCloseEndsOnlyTheClientsConnection(t *testing.T) {
	http1Wire(t, "", func(r *rig) {
		client := r.client("GET / HTTP/1.1\nHost: gw\nConnection: close\n\n")
		r.origin.accept().expect(getUp).send(ok)
		client.expect(okClosed).expectEnd()
		r.expectMetric(`sluice_upstream_connections{upstream="$UP",state="idle"} 1`)
	})
}
