package explain

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/conf"
	"sluice/proxy/internal/gateway"
	"sluice/proxy/internal/netio"
	"sluice/router"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func compile(t testing.TB, text string, tallies *chain.Tallies) (*conf.Config, *router.Table) {
	t.Helper()
	config, faults := conf.Parse("f", []byte(text))
	must(t, faults.Err())
	table, faults := router.Compile(config, router.Vocabulary{Predicates: router.Predicates(), Filters: builtin.Filters(), Tallies: tallies, State: new(chain.State)})
	must(t, faults.Err())
	return config, table
}

func explained(t *testing.T, config string, request Request) *Report {
	t.Helper()
	report, err := New(compile(t, config, nil)).Explain(request)
	must(t, err)
	return report
}

func expectIn(t *testing.T, text string, parts ...string) {
	t.Helper()
	rest := text
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Fatalf("%q is missing, or out of order, in\n%s", part, text)
		}
	}
}

func TestTheWholeWayIsTold(t *testing.T) {
	const config = `global_filters = [{ name = "RemoveRequestHeader", args = { name = "X-User" }, order = -1 }]
default_filters = ["AddResponseHeader=X-Via,edge"]
services.shop.instances = ["10.0.0.1:80", "10.0.0.2:80"]
routes = [
  { id = "far", uri = "no://op", predicates = ["Path=/blog/**"] },
  { id = "writes", uri = "no://op", predicates = ["Path=/old/**", "Method=POST"] },
  { id = "typo", uri = "no://op", predicates = ["Path=/old/itmes/*"] },
  { id = "old", uri = "forward:/shop/{id}", predicates = ["Path=/old/items/{id}"] },
  { id = "canary", uri = "no://op", predicates = ["Path=/shop/**", "Weight=g,1"] },
  { id = "shop", uri = "lb://shop", predicates = ["Path=/shop/**", "Weight=g,3"], filters = [
    "StripPrefix=1",
    { name = "SetStatus", args = { status = 201 }, when = ["Method=PUT"] },
  ] },
  { id = "rest", uri = "no://op", predicates = ["Path=/old/**"] },
]`
	const want = `GET /old/items/a%20b?q=1

Route old -> forward:/shop/{id}  (f:8)
  holds: Path=/old/items/{id}
  {id} = a b

Came close
  writes  (f:6)
    fails: Method=POST
  typo  (f:7)
    fails: Path=/old/itmes/*

Would match too, but come later
  rest  (f:14)

Pre filters of old
  RemoveRequestHeader=name: X-User  (global, f:1)
    - request header x-user: eve
  ForwardPath  (route, f:8)
    ~ path: /old/items/a%20b -> /shop/a%20b

Matched again, as /shop/a%20b
Route shop -> lb://shop  (f:10)
  holds: Path=/shop/**
  holds: Weight=g, 3
  group g: canary gets 25% of such requests
  group g: shop gets 75% of such requests

Pre filters of shop
  RemoveRequestHeader=name: X-User  (global, f:1)
  StripPrefix=1  (route, f:11)
    ~ path: /shop/a%20b -> /a%20b
  SetStatus=status: 201 when Method=PUT  (route, f:12): skipped

To lb://shop, at one of 2 instances, such as 10.0.0.1:80
  GET /a%20b?q=1 HTTP/1.1
  Host: 10.0.0.1:80
  X-Forwarded-For: 127.0.0.1
  X-Forwarded-Proto: http
  X-Forwarded-Host: localhost
  X-Forwarded-Port: 80
  X-Forwarded-Prefix: /old/items

Post filters of shop
  AddResponseHeader=X-Via, edge  (default, f:2)
    + response header x-via: edge

Reply, if the upstream answers 200
  200 OK
  X-Via: edge
`
	request := Request{URL: "/old/items/a%20b?q=1", Headers: []string{"X-User: eve"}}
	if got := explained(t, config, request).Text(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if request.Draw = []string{"canary"}; explained(t, config, request).Route != "canary" {
		t.Error("the draw was not followed")
	}
}

func TestRefusalsAreTold(t *testing.T) {
	const config = `ignored_paths = ["/**/admin/**"]
routes = [
  { id = "small", uri = "http://127.0.0.1:1", predicates = ["Path=/up/{name}"], filters = ["RequestSize=1KB"] },
  { id = "loop", uri = "forward:/loop", predicates = ["Path=/loop"] },
  { id = "failing", uri = "no://op", predicates = ["Path=/failing"], filters = ["RequestSize=1B"], error_path = "/error" },
  { id = "page", uri = "http://127.0.0.1:2", predicates = ["Path=/error"] },
]`
	check := func(request Request, parts ...string) {
		t.Helper()
		expectIn(t, explained(t, config, request).Text(), parts...)
	}
	check(Request{URL: "/up/a/b"}, "No route: no route takes it", "fails: Path=/up/{name}", "404 Not Found")
	check(Request{URL: "/up/admin"}, "No route: it is one of ignored_paths")
	check(Request{URL: "/up/%2e%2e"}, "No route: the path has a . or .. segment", "400 Bad Request")
	check(Request{URL: "/up/a", Headers: []string{"Content-Length: 5000"}}, "RequestSize=1KB  (route, f:3): failed", "Error filters", "since RequestSize fails", "413")
	check(Request{URL: "/up/a", Headers: []string{"Content-Length: x"}}, "400 Bad Request")
	check(Request{URL: "/up/%1B%5B2J"}, `{name} = \x1b[2J`)
	check(Request{URL: "/loop"}, "forwarded more than 8 times", "508")
	check(Request{URL: "/failing", Body: "long"}, "Matched again, as /error", "To http://127.0.0.1:2", "X-Error-Status: 413")
}

func TestOnlyTheClosestMissesAreListed(t *testing.T) {
	var config strings.Builder
	for i := range 500 {
		fmt.Fprintf(&config, "[[routes]]\nid = 'r%d'\nuri = 'no://op'\npredicates = ['Path=/api/s%[1]d/**', 'Method=GET']\n", i)
	}
	hop := explained(t, config.String(), Request{Method: "PUT", URL: "/api/s400/x"}).Hops[0]
	if len(hop.Near) != 1 || hop.Near[0].ID != "r400" || hop.Near[0].Failed[0] != "Method=GET" {
		t.Errorf("%+v", hop)
	}
	if hop = explained(t, config.String(), Request{URL: "/api/S400/x"}).Hops[0]; len(hop.Near) != 10 || hop.Near[9].ID != "r400" || hop.MoreNear != 490 {
		t.Errorf("%+v", hop)
	}
}

// startGateway serves a config in which $UP is an upstream, whose raw requests come out of the channel.
func startGateway(t *testing.T, text string, tallies *chain.Tallies) (*gateway.Gateway, <-chan string) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = ln.Close() })
	received := make(chan string, 16)
	go func() {
		for conn, err := ln.Accept(); err == nil; conn, err = ln.Accept() {
			var raw strings.Builder
			if request, err := http.ReadRequest(bufio.NewReader(io.TeeReader(conn, &raw))); err == nil {
				_, _ = io.Copy(io.Discard, request.Body)
			}
			received <- raw.String()
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 4\r\n\r\nreal")
			_ = conn.Close()
		}
	}()
	config, table := compile(t, "server.listen = '127.0.0.1:0'\n"+strings.ReplaceAll(text, "$UP", ln.Addr().String()), tallies)
	g, err := gateway.Start(netio.OpenStandard(), config, table, slog.New(slog.DiscardHandler))
	must(t, err)
	t.Cleanup(g.Close)
	return g, received
}

func send(t *testing.T, g *gateway.Gateway, request Request) (status int, body string) {
	head, _, err := request.head()
	must(t, err)
	conn, err := net.Dial("tcp", g.Addr().String())
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(20*time.Second)))
	_, err = conn.Write(append(head, request.Body...))
	must(t, err)
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(t, err)
	text, err := io.ReadAll(reply.Body)
	must(t, err)
	return reply.StatusCode, string(text)
}

func TestTheBytesAreThoseThatARealGatewaySends(t *testing.T) {
	for _, settings := range []string{"", "server.trusted_proxies = ['127.0.0.1']", "server.x_forwarded = false"} {
		g, received := startGateway(t, settings+`
debug.token = "t"
services.shop.instances = ["$UP"]
routes = [
  { id = "a", uri = "lb://shop", predicates = ["Path=/a/{x}/**"], filters = ["StripPrefix=1", "AddRequestHeader=X-X,{x}", "AddRequestParameter=p,{x}"] },
  { id = "b", uri = "forward:/a/b/c", predicates = ["Host=b.org"], filters = ["RemoveRequestHeader=Cookie"] },
  { id = "c", uri = "http://$UP", filters = ["PreserveHostHeader", "RewritePath=/c/(?<rest>.*),/$\\{rest}"] },
]`, nil)
		for _, request := range []Request{
			{Method: "GET", URL: "/a/%C3%A9%20x//y;v=1?q=%2f&&z", Headers: []string{"x-odd:  spaced ", "X-Forwarded-For: 10.1.1.1", "X-Sluice-Debug: guess"}},
			{Method: "POST", URL: "http://B.org:8080", Body: "a=1", Headers: []string{"Cookie: a=b", "Connection: X-Hop", "X-Hop: 1", "TE: trailers"}},
			{Method: "GET", URL: "http://c.org/c/ws", Headers: []string{"Connection: Upgrade", "Upgrade: websocket"}},
			{Method: "PUT", URL: "/c/", Headers: []string{"Content-Length: 0"}},
		} {
			report, err := New(g.Current()).Explain(request)
			must(t, err)
			if status, _ := send(t, g, request); status != http.StatusOK {
				t.Fatal(status)
			}
			if sent := <-received; report.Upstream.Raw != sent {
				t.Errorf("explained\n%q\nsent\n%q", report.Upstream.Raw, sent)
			}
		}
	}
}

func TestADryRunLeavesNoTrace(t *testing.T) {
	tallies := new(chain.Tallies)
	g, received := startGateway(t, `routes = [{ id = "a", uri = "http://$UP", filters = [
  "LocalResponseCache",
  { name = "RequestRateLimiter", args = { "redis-rate-limiter.replenishRate" = 1, "redis-rate-limiter.burstCapacity" = 1, per = "1h" } },
] }]`, tallies)
	var before, after strings.Builder
	g.WriteMetrics(&before)
	request := Request{Method: "GET", URL: "/", Reply: Reply{Body: "made up"}}
	dryRun := func() {
		report, err := New(g.Current()).Explain(request)
		if must(t, err); report.Response.Body != "made up" {
			t.Fatal(report.Text())
		}
	}
	dryRun()
	dryRun()
	if g.WriteMetrics(&after); before.String() != after.String() || len(received) > 0 || tallies.Of("LocalResponseCache").Sum(chain.Success) > 0 {
		t.Errorf("it was sent or counted:\n%s", &after)
	}
	if status, body := send(t, g, request); status != http.StatusOK || body != "real" {
		t.Errorf("the first real request got %d %q", status, body)
	}
	dryRun() // with the cache full and the bucket empty
}

func TestTheAdminAPIMasksSecrets(t *testing.T) {
	config, table := compile(t, `routes = [
  { id = "keyed", uri = "no://op", predicates = ["Header=X-Api-Key,hunter1"] },
  { id = "a", uri = "http://127.0.0.1:1", predicates = ["Path=/{x}"], filters = [
    "SetRequestHeader=Authorization,Bearer hunter2-{x}", "MapRequestHeader=Authorization,X-Copy", "AddRequestParameter=api_key,hunter3 &",
    "AddRequestHeadersIfNotPresent=X-Token:hunter4,X-Plain:visible", "AddResponseHeader=Set-Cookie,s=hunter5", "AddRequestHeader=X-Secret,77",
  ] },
]`, nil)
	server := httptest.NewServer(Handler(func() (*conf.Config, *router.Table) { return config, table }))
	defer server.Close()
	ask, err := Remote(strings.TrimPrefix(server.URL, "http://127.0.0.1"), "")
	must(t, err)
	report, err := ask(Request{URL: "/b?page=2"})
	must(t, err)
	if text, _ := json.Marshal(report); strings.Contains(string(text), "hunter") || strings.Contains(string(text), "77") {
		t.Errorf("a secret shows in %s", text)
	}
	expectIn(t, report.Upstream.Raw, "GET /b?page=2&api_key=****** HTTP/1.1\r\n", "Authorization: ******\r\n", "X-Copy: ******\r\n", "X-Plain: visible\r\n")

	for body, want := range map[string]string{
		`{"url": "/"} {}`:                           "more follows",
		`{"url": "shop"}`:                           `400 {"error":"the URL must be a path`,
		`{"url": "/a b"}`:                           "400 {\"error\":\"the URL has a space",
		`{"url": "/", "header": []}`:                `unknown field \"header\"`,
		`{"url": "/", "headers": ["A: b\r\nC: d"]}`: "is not one line",
		`{"url": "/", "from": "me"}`:                "is not an IP address",
		`{"url": "/", "reply": {"status": 99}}`:     "is not from 200 to 599",
		`{"body": "` + strings.Repeat("x", 1<<20):   "413 ",
	} {
		reply := httptest.NewRecorder()
		server.Config.Handler.ServeHTTP(reply, httptest.NewRequest(http.MethodPost, Path, strings.NewReader(body)))
		expectIn(t, fmt.Sprint(reply.Code, " ", reply.Body), want)
	}
}

func FuzzAnyRequestIsExplainedOrRefused(f *testing.F) {
	explainer := New(compile(f, `routes = [{ id = "a", uri = "http://127.0.0.1:1", predicates = ["Path=/{x}/**"], filters = ["SetRequestHeader=Authorization,{x}"] }]`, nil))
	f.Add("GET", "https://a.org:1?q#f", "Transfer-Encoding: chunked", "body")
	f.Add("OPTIONS", "*", "Host: ", "")
	f.Fuzz(func(t *testing.T, method, url, header, body string) {
		report, err := explainer.Explain(Request{Method: method, URL: url, Headers: []string{header}, Body: body})
		if err == nil && (report.Response.Status < 200 || report.Response.Status >= 500 || strings.Contains(report.Text(), "\x1b")) {
			t.Error(report.Text())
		}
	})
}

func TestTheMadeUpReplyIsTheFirstUpstreamsAlone(t *testing.T) {
	const config = `error_path = "/error"
routes = [
  { id = "error", uri = "http://127.0.0.1:2", predicates = ["Path=/error"] },
  { id = "a", uri = "http://127.0.0.1:1", filters = ["RemoveJsonAttributesResponseBody=a"] },
]`
	report := explained(t, config, Request{URL: "/a", Reply: Reply{Headers: []string{"Content-Type: application/json"}, Body: "{broken"}})
	if len(report.Hops) != 2 || report.Response.Body != "" {
		t.Error(report.Text())
	}
}
