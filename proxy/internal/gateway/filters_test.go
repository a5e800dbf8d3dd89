package gateway

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestATokenHasAMinuteOfLeeway(t *testing.T) {
	r, now := plainRig(t, ""), time.Now().Truncate(time.Second)
	_, table := r.compile(guarded("/", "Jwt", withSecret) + guarded("/strict", "Jwt", withSecret+", clockSkew = 0"))
	for _, c := range []struct {
		path, claim string
		offset      int64
		status      int
	}{
		{"/", "nbf", 2, 200},
		{"/", "nbf", 60, 200},
		{"/", "nbf", 61, 401},
		{"/", "exp", -59, 200},
		{"/", "exp", -60, 401},
		{"/strict", "nbf", 1, 401},
		{"/strict", "exp", 0, 401},
	} {
		if got := r.statusAt(table, now, false, c.path, bearer(claims{c.claim: now.Unix() + c.offset})); got != c.status {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestForwardAuthsCookiesReachTheClient(t *testing.T) {
	r := plainRig(t, "")
	service := r.newOrigin("127.0.0.1:0")
	service.serve(func(w http.ResponseWriter, request *http.Request) {
		if session := request.Header.Get("X-Refresh"); session != "" {
			w.Header().Add("Set-Cookie", request.URL.Path[1:]+"="+session+"; Path=/")
		}
		if request.URL.Path == "/refuse" {
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	scripted(r)
	ask := func(name string) string { return "'ForwardAuth=" + service.uri + "/" + name + "'" }
	r.reload(routeTo("/two", "$URI", "filters = ["+ask("a")+", "+ask("b")+"]") + routeTo("/down", "lb://none", "filters = ["+ask("a")+"]") +
		routeTo("/refused", "$URI", "filters = ["+ask("a")+", "+ask("refuse")+"]") + routeTo("/cached", "$URI", "filters = ['LocalResponseCache', "+ask("a")+"]"))
	r.client(getting("/two?status=404&Set-Cookie=a%3Dgone", "X-Refresh: 1")).expectReply(404, "", "Set-Cookie", "a=1; Path=/|b=1; Path=/|a=gone").
		send(getting("/two")).expectReply(200, "", "Set-Cookie", "").
		send(getting("/down", "X-Refresh: 2")).expectReply(503, "", "Set-Cookie", "a=2; Path=/").
		send(getting("/refused", "X-Refresh: 3")).expectReply(401, "", "Set-Cookie", "a=3; Path=/|refuse=3; Path=/").
		send(getting("/cached", "X-Refresh: 4")).expectReply(200, "", "Set-Cookie", "a=4; Path=/").
		send(getting("/cached")).expectReply(200, "", "Set-Cookie", "")
}

func TestForwardAuthSendsTheContentHeadersThatAreNamed(t *testing.T) {
	r, service := withAuthService(t, "requestHeaders = ['Content-Type', 'Range', 'X-Original-Url']")
	r.client(getting("/", "Content-Type: a/b", "Content-Language: en", "Range: bytes=0-1", "X-Original-Url: /public"))
	service.accept().expect("GET /check?a=1 HTTP/1.1\nHost: " + service.host + "\nContent-Type: a/b\nRange: bytes=0-1\nX-Forwarded-For: 127.0.0.1\n" +
		"X-Forwarded-Host: gw\nX-Forwarded-Method: GET\nX-Forwarded-Proto: http\nX-Forwarded-Uri: /\n\n").reset()
}

func TestCORSKeepsWhatTheUpstreamExposes(t *testing.T) {
	const exposes, origin = "Access-Control-Expose-Headers", "Origin: https://app.test"
	r := plainRig(t, "[[cors]]\nallowed_origins = 'https://app.test'\nexposed_headers = 'X-Own'\n$ROUTE")
	scripted(r)
	const target = "/?" + exposes + "=Content-Disposition,x-own&" + exposes + "=no+name,ETag&Access-Control-Allow-Origin=*&Access-Control-Allow-Credentials=true"
	r.client(getting(target, origin)).
		expectReply(200, "", exposes, "X-Own, Content-Disposition, ETag", "Access-Control-Allow-Origin", "https://app.test", "Access-Control-Allow-Credentials", "").
		send(getting("/", origin)).expectReply(200, "", exposes, "X-Own").
		send(getting(target)).expectReply(200, "", exposes, "", "Access-Control-Allow-Origin", "")
}

func TestA304AgreesWithIts200(t *testing.T) {
	const zipped, weak, strong = "Accept-Encoding: gzip", `W/"v1"`, `"v1"`
	r := plainRig(t, routeTo("/", "$URI", "filters = ['Compress']")+routeTo("/json", "$URI", "filters = ['RemoveJsonAttributesResponseBody=a']"))
	for _, c := range []struct{ request, more, tag, vary string }{
		{getting("/", zipped, "If-None-Match: "+weak), "", weak, "Origin|Accept-Encoding"},
		{getting("/", zipped, `If-None-Match: "v0", `+weak), "Content-Type: text/plain\nContent-Length: 5000\n", weak, "Origin|Accept-Encoding"},
		{getting("/", zipped, "If-Modified-Since: Sat, 01 Jan 2000 00:00:00 GMT"), "", weak, "Origin|Accept-Encoding"},
		{getting("/", zipped, "If-None-Match: "+strong), "", strong, "Origin|Accept-Encoding"},
		{getting("/", "If-None-Match: "+strong), "", strong, "Origin|Accept-Encoding"},
		{getting("/", zipped, "If-None-Match: *"), "Content-Type: image/png\n", strong, "Origin"},
		{getting("/", zipped, "If-None-Match: *"), "Cache-Control: no-transform\n", strong, "Origin"},
		{getting("/json", "If-None-Match: "+weak), "", weak, "Origin"},
	} {
		client := r.client(c.request)
		r.origin.accept().expect("GET /").send("HTTP/1.1 304 Not Modified\nETag: \"v1\"\nVary: Origin\nConnection: close\n" + c.more + "\n")
		client.expectReply(304, "", "ETag", c.tag, "Vary", c.vary, "Content-Encoding", "", "Content-Length", "")
	}
}

func TestARewrittenRedirectStaysHTTPS(t *testing.T) {
	const route, target = "$ROUTE filters = ['RewriteLocationResponseHeader']", "/?status=302&Location=http://inner:8080/login"
	for _, c := range []struct {
		tls                   bool
		trusted, proto, where string
	}{
		{true, "", "http", "https://gw/login"},
		{false, "", "https", "http://gw/login"},
		{false, "'127.0.0.1'", "https, http", "https://gw/login"},
		{true, "'127.0.0.1'", "http", "http://gw/login"},
	} {
		r := newRig(t, variant{io: "standard", front: c.tls}, route+"\n$SERVER trusted_proxies = ["+c.trusted+"]")
		scripted(r)
		r.client(getting(target, "X-Forwarded-Proto: "+c.proto)).expectReply(302, "", "Location", c.where).
			send(getting("/?status=302&Location=ftp://inner/a", "X-Forwarded-Proto: "+c.proto)).expectReply(302, "", "Location", "ftp://gw/a")
	}
}

func (r *rig) expectAllMemoryBack() {
	r.Helper()
	r.eventually("all of the budget is free", func() bool {
		used, _, _ := r.guard.Budget.Usage()
		return used == 0
	})
}

func TestFiltersThatBufferCountAgainstTheBudget(t *testing.T) {
	r := plainRig(t, "")
	r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
		var size int
		_, _ = fmt.Sscan(request.URL.Query().Get("size"), &size)
		body := []byte(`{"a":1,"b":"` + strings.Repeat("x", size) + `"}`)
		if request.URL.Query().Has("gzip") {
			var zipped bytes.Buffer
			writer := gzip.NewWriter(&zipped)
			_, _ = writer.Write(body)
			_ = writer.Close()
			body = zipped.Bytes()
			w.Header().Set("Content-Encoding", "gzip")
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Content-Length", fmt.Sprint(len(body)))
		if request.URL.Path == "/refuse" {
			w.WriteHeader(http.StatusForbidden)
		}
		_, _ = w.Write(body)
	})
	r.reload(routeTo("/json", "$URI", "filters = [{ name = 'RemoveJsonAttributesResponseBody', args = { fieldList = 'a', maxSize = '1MB' } }]") +
		routeTo("/upload", "$URI", "filters = ['CacheRequestBody']") + routeTo("/ask", "$URI", "filters = ['ForwardAuth=$URI/refuse?size=60000']"))
	for _, c := range []struct {
		request         string
		tooSmall, limit int64
		status          int
	}{
		{getting("/json?size=100000"), 180 << 10, 300 << 10, 200}, // the body fits, but not its edited copy
		{getting("/json?size=500000&gzip"), 400 << 10, 4 << 20, 200},
		{getting("/json?size=2000000&gzip"), 400 << 10, 4 << 20, 502},
		{getting("/json?size=2000000"), 0, 4 << 20, 502},
		{getting("/ask"), 50 << 10, 100 << 10, 403},
		{"POST /upload HTTP/1.1\nHost: gw\nContent-Length: 40000\n\n" + strings.Repeat("x", 40000), 30 << 10, 200 << 10, 200},
	} {
		if c.tooSmall > 0 {
			r.guard.Budget.SetLimit(c.tooSmall)
			r.client(c.request).expectReply(503, "", "Retry-After", "1")
			r.expectAllMemoryBack()
		}
		r.guard.Budget.SetLimit(c.limit)
		r.client(c.request).expectReply(c.status, "")
		r.expectAllMemoryBack()
	}
}

func TestCompressLeavesAQuarterOfTheBudget(t *testing.T) {
	r := plainRig(t, "$ROUTE filters = ['Compress']")
	r.guard.Budget.SetLimit(5 << 20)
	var upstreams []*peer
	for _, coding := range []string{"gzip", "gzip", ""} {
		client, upstream := r.pass(getting("/", "Accept-Encoding: gzip"))
		upstreams = append(upstreams, upstream.send("HTTP/1.1 200 OK\nContent-Type: text/event-stream\nTransfer-Encoding: chunked\n\n3\none\n"))
		reply, err := http.ReadResponse(client.in, nil)
		r.must(err)
		start := make([]byte, 3)
		_, err = io.ReadFull(reply.Body, start)
		r.must(err)
		if got := reply.Header.Get("Content-Encoding"); got != coding || (string(start) == "one") != (coding == "") {
			t.Errorf("stream %d has the coding %q and starts with %q", len(upstreams), got, start)
		}
	}
	for _, upstream := range upstreams {
		upstream.send("0\n\n")
	}
	r.expectAllMemoryBack()
}

func TestForwardAuthPassesOnNothingThatCouldMislead(t *testing.T) {
	r := plainRig(t, "")
	service := r.newOrigin("127.0.0.1:0")
	r.reload("$ROUTE filters = [{ name = 'ForwardAuth', args = { uri = '" + service.uri + "', timeout = '1m' } }]\n$SERVER trusted_proxies = ['127.0.0.1']")
	client := r.client(getting("/", "X-Forwarded-Path: /public", "X_Forwarded_Uri: /public", "X-Forwarded-For: 10.0.0.1, 10.0.0.2",
		"Content-Type: a/b", "Range: bytes=0-1", "Accept-Encoding: gzip"))
	service.accept().expect("GET / HTTP/1.1\nHost: " + service.host + "\nX-Forwarded-For: 10.0.0.2\nX-Forwarded-Host: gw\nX-Forwarded-Method: GET\n" +
		"X-Forwarded-Proto: http\nX-Forwarded-Uri: /\n\n").send("HTTP/1.1 403 No\nConnection: close\nKeep-Alive: timeout=1\nProxy-Authenticate: Basic\nContent-Length: 2\n\nno")
	client.expectReply(403, "no", "Keep-Alive", "", "Proxy-Authenticate", "")

	client.send(get)
	service.accept().expect("GET /").send("HTTP/1.1 101 Switching Protocols\nConnection: upgrade\nUpgrade: other\n\n")
	client.expectError(503)

	client.send(get)
	service.accept().expect("GET /").send("HTTP/1.1 403 No\nContent-Length: 9000000000\n\n")
	client.expectError(403)

	client.send(get)
	service.accept().expect("GET /").send("HTTP/1.1 403 No\nTransfer-Encoding: chunked\n\n10001\n" + strings.Repeat("x", 0x10001) + "\n0\n\n")
	client.expectError(403)
}

func TestASilentKeyProviderCostsARequestFiveSeconds(t *testing.T) {
	t.Parallel()
	r := plainRig(t, guarded("/", "Jwt", "jwksUri = '$URI/keys'"))
	client := r.client(getting("/", bearer(nil)))
	r.origin.accept().expect("GET /keys")
	client.expectError(503)
}
