package gateway

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"sluice/chain"
	"sluice/chain/builtin"
)

const (
	behindLoopback = "$SERVER trusted_proxies = ['127.0.0.0/8']\n"
	fromInside     = "X-Forwarded-For: 10.0.0.1"
	fromOutside    = "X-Forwarded-For: 192.0.2.1"
	apiKeyGuard    = "{ name = 'ApiKey', args = { keys = { ann = 'key-ann', bob = 'key-bob' } } }"
	// forAMinute makes the scripted upstream state a lifetime.
	forAMinute = "?Cache-Control=max-age%3D60"
)

// bodyOf sends a request on a new connection, and returns the body of its 200.
func (r *rig) bodyOf(request string) string {
	r.Helper()
	client := r.client(request)
	defer client.Close()
	reply, body := client.reply()
	if reply.StatusCode != http.StatusOK {
		r.Fatalf("%q got %s %.200s", request, reply.Status, body)
	}
	return body
}

// expectApart expects each request to get a response of its own, and then that one again.
func (r *rig) expectApart(first, second string) {
	r.Helper()
	firsts, seconds := r.bodyOf(first), r.bodyOf(second)
	if firsts == seconds {
		r.Errorf("%q got the response to %q", second, first)
	}
	if r.bodyOf(first) != firsts || r.bodyOf(second) != seconds {
		r.Errorf("%q and %q were not both stored", first, second)
	}
}

func (r *rig) expectShared(first, second string) {
	r.Helper()
	if r.bodyOf(first) != r.bodyOf(second) {
		r.Errorf("%q did not get the response to %q", second, first)
	}
}

// customGuard registers a filter in Go that does not say what it is.
func (r *rig) customGuard() {
	r.vocabulary.Filters["Door"] = func(*chain.Setup) chain.Filter {
		return chain.Filter{Pre: func(x *chain.Exchange) error {
			if !x.Request.Header.Has("Pass") {
				return chain.Fail(http.StatusUnauthorized, nil)
			}
			return nil
		}}
	}
}

func TestAHitIsTheUpstreamsResponseByteForByte(t *testing.T) {
	const head = "HTTP/1.1 200 Fine\nx-b: 1\nCache-Control: max-age=600\nX-A:  2\nDate: Fri, 01 Jan 2100 00:00:00 GMT\n"
	fullWire(t, "$ROUTE filters = ['LocalResponseCache']", func(r *rig) {
		client, upstream := r.pass(get)
		upstream.send(head + "Transfer-Encoding: chunked\n\n2\nab\n")
		client.expect(head + "Transfer-Encoding: chunked\n\n2\nab\n")
		upstream.send("2\ncd\n0\n\n")
		client.expect("2\ncd\n0\n\n").send(get).expect(head + "Age: ")
		_, err := client.in.ReadString('\n')
		r.must(err)
		client.expect("Content-Length: 4\n\nabcd")

		if r.front {
			r.expectRead(r.h2Call(r.h2Request("GET", "/", nil))().Body, "abcd")
		}
	})
}

func TestWhatTheCacheShares(t *testing.T) {
	t.Parallel()
	r := plainRig(t, behindLoopback+"$ROUTE filters = ['LocalResponseCache', 'RequestId=Call-Number', 'RequestRateLimiter=1000']")
	scripted(r)
	for i, pair := range [][2]string{
		{"User-Agent: a", "User-Agent: b"},
		{"X-Request-Id: a", "X-Request-Id: b"},
		{"Call-Number: a", "Call-Number: b"},
		{"Cookie: a", "cookie: a"},
		{"Connection: keep-alive", "Referer: /"},
		{fromInside, fromOutside},
	} {
		target := fmt.Sprint("/shared/", i)
		r.expectShared(getting(target, pair[0]), getting(target, pair[1]))
	}
	r.expectShared(getting("/stated"+forAMinute, "Foo: 1"), getting("/stated"+forAMinute, "Foo: 2"))
	r.expectShared(getting("/streamed?size=300000"), getting("/streamed?size=300000"))
	r.expectApart(getting("/unstated", "Foo: 1"), getting("/unstated", "Foo: 2"))
	r.expectApart(getting("/query?a=1"), getting("/query?a=2"))
	r.expectApart(getting("/host"), strings.Replace(getting("/host"), "gw", "other", 1))

	for _, name := range []string{"Authorization", "Cookie", "Origin", "X-Forwarded-Prefix", "X-Anything", "X_Anything", "Apikey", "Session-Id"} {
		target := "/" + name + forAMinute
		r.expectApart(getting(target, name+": a"), getting(target, name+": b"))
	}
	for name, pair := range map[string][2]string{
		"Foo": {"Foo: 1", "Foo: 2"}, "foo,Bar": {"Foo:", "Baz: 1"}, "User-Agent": {"User-Agent: a", "User-Agent: b"}, "Forwarded": {fromInside, fromOutside},
	} {
		target := "/vary" + forAMinute + "&Vary=" + name
		r.expectApart(getting(target, pair[0]), getting(target, pair[1]))
	}
}

func TestWhatTheCacheNeverStores(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE filters = ['LocalResponseCache=1h,20MB']")
	scripted(r)
	twice := func(request string) {
		t.Helper()
		_, first := r.client(request).reply()
		if _, second := r.client(request).reply(); first == second {
			t.Errorf("%q was stored", request)
		}
	}
	for _, query := range []string{
		"Set-Cookie=a", "Cache-Control=max-age=60,private", `Cache-Control=Private="x"`, "Cache-Control=no-store", "Cache-Control=no-cache",
		"Cache-Control=max-age=60%3Bprivate", "Cache-Control=public%20private", `Cache-Control=a="b,no-store`, "Cache-Control=max-age=0", "Pragma=no-cache",
		"CDN-Cache-Control=private", "Vary=*", "Vary=" + strings.Join(strings.Split("abcdefghijklmnopqrstuvwxyz0123456", ""), ","), "Vary=a%20b", "WWW-Authenticate=Negotiate", "Content-Type=text/event-stream",
		"status=404", "status=206&Cache-Control=max-age=60", "status=429&Cache-Control=max-age=60", "size=8400000", "size=8400000&Content-Length=8400008",
		"Trailer=X-Sum&X-Sum=1",
	} {
		twice(getting("/?" + query))
	}
	for _, line := range []string{"Range: bytes=0-1", "If-Match: *", "Cache-Control: no-store", "Cache-Control: no-cache", "Authorization: NTLM abcd"} {
		twice(getting("/", line))
	}
	twice(getting("/", "Content-Length: 1") + "a")
	for range 2 {
		if got, _ := r.client(getting("/cut")).rest(); strings.HasSuffix(got, "0\r\n\r\n") {
			t.Errorf("a cut reply was stored: %q", got)
		}
	}
}

func TestEveryGuardRunsBeforeAHit(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	scripted(r)
	r.customGuard()
	for guard, c := range map[string]struct {
		credentials string
		refusal     int
	}{
		apiKeyGuard:                      {"X-API-Key: key-ann", 401},
		"'Door'":                         {"Pass: 1", 401},
		"'IpFilter=10.0.0.0/8'":          {fromInside, 403},
		"'RequestRateLimiter=1,100,100'": {"Foo: 1", 429},
	} {
		for _, routes := range []string{
			routeTo("/me", r.origin.uri, "filters = ['LocalResponseCache', "+guard+"]"),
			routeTo("/me", "forward:/api", "filters = ['LocalResponseCache']") + routeTo("/api", r.origin.uri, "filters = ["+guard+"]"),
		} {
			r.vocabulary.State = new(chain.State)
			r.reload(behindLoopback + routes)
			r.client(getting("/me", c.credentials)).expectReply(200, "").send(getting("/me")).expectError(c.refusal)
		}
	}
}

func TestTheCacheKeepsCallersApart(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	scripted(r)
	r.customGuard()
	judge := r.newOrigin("127.0.0.1:0")
	judge.serve(func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("X-Role", "member")
		w.Header().Set("Who", request.Header.Get("X-Request-Id"))
	})
	const target = "/t/acme/orders" + forAMinute
	other := strings.Replace(target, "acme", "zeta", 1)
	for filters, c := range map[string][2]string{
		"'StripPrefix=2'": {getting(target), getting(other)},
		"'StripPrefix=2', 'AddRequestHeader=Shop,{t}', 'RequestRateLimiter=100'":                         {getting(target), getting(other)},
		"'RemoveRequestParameter=who'":                                                                   {getting(target + "&who=a"), getting(target + "&who=b")},
		"'RemoveRequestHeader=Cookie'":                                                                   {getting(target, "Cookie: a"), getting(target, "Cookie: b")},
		"'MapRequestHeader=Foo,Bar'":                                                                     {getting(target, "Foo: a"), getting(target, "Foo: b")},
		"'RequestId', 'MapRequestHeader=X-Request-Id,Bar'":                                               {getting(target, "X-Request-Id: a"), getting(target, "X-Request-Id: b")},
		"{ name = 'PrefixPath', args = ['/in'], when = ['Header=Foo'] }":                                 {getting(target, "Foo: a"), getting(target)},
		"{ name = 'AddRequestParameter', args = ['in', '1'], when = ['Header=Foo'] }":                    {getting(target, "Foo: a"), getting(target)},
		"{ name = 'AddRequestHeader', args = ['Foo', '1'], when = ['XForwardedRemoteAddr=10.0.0.0/8'] }": {getting(target, fromInside), getting(target, fromOutside)},
		apiKeyGuard:                              {getting(target, "X-API-Key: key-ann"), getting(target, "X-API-Key: key-bob")},
		"'Door'":                                 {getting(target, "Pass: a"), getting(target, "Pass: b")},
		"'Door', 'RemoveRequestHeader=Referer'":  {getting(target, "Pass: a", "Referer: a"), getting(target, "Pass: a", "Referer: b")},
		"'IpFilter=10.0.0.0/8'":                  {getting(target, fromInside), getting(target, "X-Forwarded-For: 10.0.0.2")},
		"'ForwardAuth=" + judge.uri + "'":        {getting(target, "Ticket: a"), getting(target, "Ticket: b")},
		"'ForwardAuth=" + judge.uri + ",X-Role'": {getting(target, "Ticket: a"), getting(target, "Ticket: b")},
		"'ForwardAuth=" + judge.uri + ",Who', 'RemoveRequestHeader=Who'": {getting(target, "X-Request-Id: a"), getting(target, "X-Request-Id: b")},
	} {
		t.Log(filters)
		r.reload(behindLoopback + "$ROUTE predicates = ['Path=/t/{t}/**']\nfilters = ['LocalResponseCache', " + filters + "]")
		r.expectApart(c[0], c[1])
	}
}

func TestResponseFiltersRunOnAHit(t *testing.T) {
	t.Parallel()
	r := plainRig(t, behindLoopback+`$ROUTE filters = ['SecureHeaders', 'RequestId', 'LocalResponseCache', 'AddResponseHeader=X-Once,1',
		{ name = 'RemoveJsonAttributesResponseBody', args = ['salary'], unless = ['XForwardedRemoteAddr=10.0.0.0/8'] }]`)
	client := r.client(getting("/", fromOutside, "X-Request-Id: DENY"))
	r.origin.accept().send("HTTP/1.1 200 OK\nContent-Type: application/json\nContent-Length: 18\n\n" + `{"salary":1,"a":2}`)
	client.expectReply(200, `{"a":2}`).
		send(getting("/", fromInside, "X-Request-Id: second")).
		expectReply(200, `{"salary":1,"a":2}`, "X-Once", "1", "X-Frame-Options", "DENY", "X-Request-Id", "second").
		send(getting("/", fromOutside)).expectReply(200, `{"a":2}`)
}

func TestAGuardedResponseIsPrivate(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	scripted(r)
	r.reload(routeTo("/key", r.origin.uri, "filters = ['LocalResponseCache', "+apiKeyGuard+"]") + routeTo("/open", r.origin.uri, "filters = ['LocalResponseCache']"))
	const key = "X-API-Key: key-ann"
	for request, want := range map[string]string{
		getting("/key", key): "max-age=300, private",
		getting("/key?Cache-Control=public,s-maxage=9,max-age=5", key): "max-age=5, private",
		getting("/key?Cache-Control=no-store", key):                    "no-store",
		getting("/key?Cache-Control=public", key, "Range: bytes=0-"):   "private",
		getting("/open"):              "max-age=300",
		getting("/open", "Cookie: a"): "max-age=300, private",
		getting("/open?Cache-Control=public,max-age=5", "Cookie: a"): "public,max-age=5",
	} {
		r.client(request).expectReply(200, "", "Cache-Control", want).send(request).expectReply(200, "", "Cache-Control", want)
	}
}

func TestFallbacksAndErrorsAreNotCached(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	var calls atomic.Int32
	r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60")
		call := calls.Add(1)
		if request.URL.Path != "/sorry" && call <= 3 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		fmt.Fprint(w, request.URL.Path, call)
	})
	sorry := routeTo("/sorry", r.origin.uri, "")
	r.reload(sorry + routeTo("/a", r.origin.uri, `filters = ['LocalResponseCache', { name = 'CircuitBreaker', args = { fallbackUri = 'forward:/sorry', statusCodes = [503] } }]`))
	client := r.client("")
	for _, want := range []string{"/sorry2", "/sorry4", "/a5", "/a5"} {
		client.send(getting("/a")).expectReply(200, want)
	}

	calls.Store(0)
	r.reload(routeTo("/a", r.origin.uri, `filters = ['LocalResponseCache', 'Retry=3']`))
	client.send(getting("/a")).expectReply(200, "/a4").send(getting("/a")).expectReply(200, "/a4")

	r.reload("error_path = '/sorry'\n" + sorry + routeTo("/a", "lb://none", `filters = ['LocalResponseCache']`))
	client.send(getting("/a")).expectReply(503, "/sorry5").send(getting("/a")).expectReply(503, "/sorry6")
}

func TestRevalidationOnTheWire(t *testing.T) {
	fullWire(t, "$ROUTE filters = ['LocalResponseCache']", func(r *rig) {
		client, upstream := r.pass(get)
		upstream.send("HTTP/1.1 200 OK\nCache-Control: no-cache\nETag: \"v1\"\nX-Old: 1\nX-New: 1\nContent-Length: 3\n\none")
		client.expectReply(200, "one").send(getting("/", `If-None-Match: "v0"`))
		asked := "GET / HTTP/1.1\nHost: $UP\nIf-None-Match: \"v1\"\n\n"
		upstream.expect(asked).send("HTTP/1.1 304 Not Modified\nETag: \"v1\"\nX-New: 2\nContent-Length: 0\n\n")
		client.expectReply(200, "one", "X-Old", "1", "X-New", "2").send(getting("/", `If-None-Match: W/"v1"`))
		upstream.expect(asked).send("HTTP/1.1 304 Not Modified\n\n")
		client.expectReply(304, "", "ETag", `"v1"`).send(get)

		// A 304 about another version confirms nothing.
		upstream.expect(asked).send("HTTP/1.1 304 Not Modified\nETag: \"v2\"\n\n")
		upstream.expect(getUp).send("HTTP/1.1 200 OK\nCache-Control: no-cache\nETag: \"v2\"\nContent-Length: 3\n\ntwo")
		client.expectReply(200, "two").send(get)

		// A cookie in a 304 is for the one who asked.
		upstream.expect(strings.Replace(asked, "v1", "v2", 1)).send("HTTP/1.1 304 Not Modified\nCache-Control: max-age=60\nSet-Cookie: a=1\n\n")
		client.expectReply(200, "two", "Set-Cookie", "a=1").send(get)
		upstream.expect(getUp).send(ok)
		client.expectReply(200, "ok", "Set-Cookie", "")
	})
}

func TestAHitAnswersAConditionalRequest(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE filters = ['LocalResponseCache', 'Compress=1']")
	const monday, sunday = "Mon, 01 Jan 2024 00:00:00 GMT", "Sun, 31 Dec 2023 00:00:00 GMT"
	client, upstream := r.pass(getting("/", "Accept-Encoding: gzip"))
	upstream.send("HTTP/1.1 200 OK\nETag: \"v1\"\nCache-Control: max-age=600\nLast-Modified: " + monday + "\nContent-Type: text/plain\nContent-Length: 2\n\nok")
	client.expectReply(200, "", "ETag", `W/"v1"`)
	for condition, status := range map[string]int{
		`If-None-Match: "v0", "v1"`: 304, `If-None-Match: *`: 304, `If-None-Match: "v2"`: 200,
		"If-Modified-Since: " + monday: 304, "If-Modified-Since: " + sunday: 200, "If-Modified-Since: never": 200,
		"If-None-Match: \"v2\"\nIf-Modified-Since: " + monday: 200,
	} {
		client.send(getting("/", condition)).expectReply(status, "", "ETag", `"v1"`)
	}
	client.send(getting("/", "Accept-Encoding: gzip", `If-None-Match: W/"v1"`)).expectReply(304, "", "ETag", `W/"v1"`, "Vary", "Accept-Encoding")
}

func TestAWriteInvalidatesTheCache(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "default_filters = ['LocalResponseCache', 'StripPrefix=1']"+routeTo("/a/**", "$URI", "")+routeTo("/b/**", "$URI", ""))
	var calls, status atomic.Int32
	r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
		if request.Method != http.MethodGet {
			if status.Load() == 0 {
				panic(http.ErrAbortHandler)
			}
			w.Header()["Location"] = request.Header["To"]
			w.WriteHeader(int(status.Load()))
		}
		fmt.Fprint(w, calls.Add(1))
	})
	read := getting("/a/item", "Cookie: ann")
	for _, c := range []struct {
		write       string
		status      int32
		invalidates bool
	}{
		{"PUT /a/item", 200, true}, {"POST /a/item", 303, true}, {"DELETE /a/item", 204, true}, {"LOCK /a/item", 200, true},
		{"PATCH /b/item", 200, true}, {"POST /a/item", 0, true},
		{"POST /a/new\nTo: item", 201, true}, {"POST /a/new\nTo: http://gw/a/item", 201, true}, {"POST /a/new\nTo: http://other/a/item", 201, false},
		{"PUT /a/item", 403, false}, {"PUT /a/other", 200, false}, {"OPTIONS /a/item", 200, false},
	} {
		before := r.bodyOf(read)
		status.Store(c.status)
		line, header, _ := strings.Cut(c.write+"\nHost: gw", "\n")
		r.client(line + " HTTP/1.1\n" + header + "\nContent-Length: 0\n\n").reply()
		if (r.bodyOf(read) != before) != c.invalidates {
			t.Errorf("%q, answered %d: invalidates is not %v", c.write, c.status, c.invalidates)
		}
	}
}

func TestSlowReadersPinNoMoreThanTheCachesSize(t *testing.T) {
	r := plainRig(t, "$ROUTE filters = ['LocalResponseCache=1h,16MB']")
	body := make([]byte, 7<<20)
	r.origin.serve(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", fmt.Sprint(len(body)))
		_, _ = w.Write(body)
	})
	for i := range 5 {
		request := getting(fmt.Sprint("/", i))
		r.bodyOf(request)
		slow := r.client("")
		r.must(slow.socket.SetReadBuffer(4096))
		slow.send(request).expect("HTTP/1.1 200")
	}
	requests, size := builtin.CacheFigures(r.vocabulary.State)
	if requests["hit"] != 2 || size < 14<<20 || size > 16<<20 {
		t.Errorf("%v, in %d bytes", requests, size)
	}
}
