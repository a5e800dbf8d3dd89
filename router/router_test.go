package router

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/conf"
)

func compileText(text string) (*Table, error) {
	config, faults := conf.Parse("t.toml", []byte(text))
	if config == nil {
		return nil, faults
	}
	table, more := Compile(config, Vocabulary{Predicates: Predicates(), Filters: builtin.Filters()})
	return table, append(faults, more...).Err()
}

// routesText makes a route of each string of TOML, with its number for an id.
func routesText(routes ...string) string {
	var text strings.Builder
	for i, route := range routes {
		fmt.Fprintf(&text, "[[routes]]\nid = '%d'\nuri = 'http://up'\n%s\n", i, route)
	}
	return text.String()
}

func tableOf(t testing.TB, routes ...string) *Table {
	t.Helper()
	table, err := compileText(routesText(routes...))
	if err != nil {
		t.Fatal(err)
	}
	return table
}

// request reads "METHOD target", and then a header on each further line.
func request(text string) *chain.Exchange {
	line, headers, _ := strings.Cut(text+"\n", "\n")
	method, target, _ := strings.Cut(line, " ")
	path, _, _ := strings.Cut(target, "?")
	x := &chain.Exchange{Peer: netip.MustParseAddrPort("10.1.2.3:4")}
	x.Request.Method, x.Request.Path, x.Request.Query = []byte(method), []byte(path), []byte(target[len(path):])
	x.Request.Header.AddLines([]byte(strings.ReplaceAll(headers, "\n", "\r\n")))
	x.Request.OriginalPath, x.Request.OriginalHost = x.Request.Path, x.Request.Header.Get("Host")
	return x
}

// verdict is the id of the route, or the status of the failure.
func verdict(table *Table, x *chain.Exchange) string {
	route, err := table.Match(x)
	if failure, failed := errors.AsType[*chain.Failure](err); failed {
		return strconv.Itoa(failure.Status)
	}
	return route.Definition.ID
}

func TestPredicates(t *testing.T) {
	check := func(predicate, form, takes, refuses string) {
		t.Helper()
		table := tableOf(t, "predicates = ['"+predicate+"']")
		for want, inputs := range map[string]string{"0": takes, "404": refuses} {
			for input := range strings.SplitSeq(inputs, " | ") {
				if got := verdict(table, request(form+input)); got != want {
					t.Errorf("%s on %q: got %s", predicate, input, got)
				}
			}
		}
	}
	const path, host, header = "GET ", "GET /\nHost: ", "GET /\n"
	check("Path=/", path, "/ | // | /;x", "/a | *")
	check("Path=/a/b", path, "/a/b | /a/b/ | //a///b | /a;v=1/%62;w | /a/;x/b", "/a | /a/B | /a%2Fb | /a/b%3Bw")
	check("Path=/a,false", path, "/a", "/a/ | /a/;x")
	check("Path=/a/*,false", path, "/a/ | /a/b", "/a | /a/b/")
	check("Path=/a/**,false", path, "/a | /a/ | /a/b/c/", "/ab")
	check("Path=/**/x/**/*.png", path, "/x/.png | /a/x/x/b/c.png", "/x | /a/b.png | /x/a.png/b")
	check("Path=/t?st/a**", path, "/t%C3%A9st/a | /test/ab", "/tst/a | /test/a/b")
	check(`Path=/v{n:\d+}/{id:[a-f]{2}}`, path, "/v12/ab", "/v/ab | /v1/abc | /v1x/ab")
	check("Host=**.Shop.test", host, "shop.test | A.b.SHOP.test:80 | shop.test.", "myshop.test | shop.test.evil | ")
	check("Host=shop.test:8*, [::1], *.?.x:{p:[0-9]}", host, "shop.test:8080 | [::1] | [::1]:1 | a.b.x:1", "shop.test | shop.test:90 | a.b.x | a.b.x:10")
	check("Method=get, PURGE", "", "GET / | PURGE /", "HEAD / | get /")
	check("Header=X-Id", header, "x-id: 1", "X-Id: | X-Id: , | X-Idx: 1")
	check(`Header=X-Id, \d+`, header, "X-Id: a, 7 | X-Id: a\nX-Id: 7", `X-Id: 7a | X-Id: "a,7,b"`)
	check("Query=a b", path, "/?a+b | /?x&a%20b=", "/ | /?A+b | /?x=a+b")
	check("Query=q, .*", path, "/?q= | /?q&q=%zz", "/?q")
	check("Cookie=plan, gold", header, `Cookie: a=b;plan=gold | Cookie: plan="gold" | Cookie: plan=x`+"\nCookie: plan=gold", "Cookie: Plan=gold | Cookie: a=plan=gold")
	check("XForwardedRemoteAddr=192.0.2.0/24, ::1", header+"X-Forwarded-For: ", "10.0.0.1, 192.0.2.7 | 192.0.2.7:80 | [::1]:80 | ::ffff:192.0.2.7", "192.0.2.7, 10.0.0.1 | unknown | ")
	check("CloudFoundryRouteService", header+"X-CF-Forwarded-Url: u\nX-CF-Proxy-Signature: s\n", "X-CF-Proxy-Metadata: m", "X: y")
	check("Version=1.2", header, "X-API-Version: 1.2 | X-API-Version: v1.2.0 | X: none", "X-API-Version: 1.3 | X-API-Version: 1.2. | X-API-Version: new")
	check("Version=1.2+, V, v, 0, ver", path, "/v1.10 | /?v=2 | /\nV: 1.2 | /\nAccept: a/b, c/d; ver=\"3\"", "/v1 | /?v=1.1 | /\nContent-Type: a/b;ver=1")
	for source, want := range map[string]string{"10.0.0.0/8": "0", "10.1.2.3": "0", "::ffff:10.1.2.0/120": "0", "10.1.2.4, ::/0": "404"} {
		if got := verdict(tableOf(t, "predicates = ['RemoteAddr="+source+"']"), request("GET /")); got != want {
			t.Errorf("RemoteAddr=%s: got %s", source, got)
		}
	}
}

func TestTimePredicates(t *testing.T) {
	table := tableOf(t, "predicates = ['Before=2030-01-01T01:00+01:00[Europe/Paris]']",
		"predicates = [{ name = 'Between', args = { datetime1 = 1893456000000, datetime2 = 2030-01-02T00:00:00Z } }]", "predicates = ['After=2030-01-02T00:00:00.000Z']")
	for since, want := range map[time.Duration]string{-1: "0", 0: "404", 1: "1", 24 * time.Hour: "404", 25 * time.Hour: "2"} {
		x := request("GET /")
		if x.Start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).Add(since); verdict(table, x) != want {
			t.Errorf("at %v: got %s, want %s", x.Start, verdict(table, x), want)
		}
	}
}

func TestTheDrawIsAmongTheGroupsRoutesThatMatch(t *testing.T) {
	table := tableOf(t, "predicates = ['Weight=g,0']", "predicates = ['Weight=g,1', 'Path=/{a}']", "predicates = ['Weight=g,100', 'Method=PUT']",
		"predicates = ['Weight=other,9']", "predicates = [{ name = 'Weight', args = { weight.group = 'g', weight.weight = 3 } }, 'Path=/{b}']")
	counts := map[string]int{}
	for range 8000 {
		x := request("GET /x")
		id := verdict(table, x)
		if _, has := x.Var("a"); has != (id == "1") {
			t.Fatalf("route %s got another's variables", id)
		}
		counts[id]++
	}
	if len(counts) != 2 || counts["1"] < 1600 || counts["1"] > 2400 { // ten standard deviations
		t.Errorf("got %v", counts)
	}
}

func TestConditionsSeeTheRoutedPathInBothReadings(t *testing.T) {
	table := tableOf(t, "filters = ['SetPath=/', { name = 'SetRequestHeader', args = ['X', 'ran'], when = ['Path=/admin/**,/pub/**'], unless = ['Path=/pub/*', 'Method=GET'] }]")
	for text, ran := range map[string]bool{
		"GET /admin/a": true, "GET /other": false, "GET /pub/a": false, "PUT /pub/a": true, "GET /admin%2Fa": true, "GET /pub/a%2Fb": true, "GET /pub%2Fa": true,
	} {
		if got := serve(t, table, request(text)); (got == "/ ran") != ran {
			t.Errorf("%s: got %q", text, got)
		}
	}
}

func TestQueryAndAddressFilters(t *testing.T) {
	for _, c := range [][3]string{
		{"AddRequestParameter=k&, {v}=", "/a%26b+c?x&", "/a%26b+c?x&k%26=a%26b%2Bc%3D"},
		{"RemoveRequestParameter=a b", "/v?%7e&a+b=1&&a%20b&z", "/v?%7e&&z"},
		{"RewriteRequestParameter=a, {v} w", "/v?a=1&b=+&a=2", "/v?b=+&a=%7Bv%7D%20w"},
		{"SetRequestUri=http://{v}.internal/p/{v}?q={v}&r", "/shop?old", "/p/shop?q=shop&r"},
		{"SetRequestUri=http://{v}.internal/p", "/evil.test%2F", "/evil.test%2F"},
		{"RequestHeaderToRequestUri=To", "/v?old\nTo: https://other.test?new", "/?new"},
		{"RequestHeaderToRequestUri=To", "/v\nTo: lb://secret/x", "/v"},
		{"RequestHeaderToRequestUri=To", "/v\nTo: http://other.test/../x", "400"},
	} {
		if got := serve(t, tableOf(t, "predicates = ['Path=/{v}']\nfilters = ['"+c[0]+"']"), request("GET "+c[1])); got != c[2] {
			t.Errorf("%q: got %q", c, got)
		}
	}
}

func TestAnEncodedSlashCannotSlipPastAnEarlierRoute(t *testing.T) {
	table := tableOf(t, "predicates = ['Path=/admin/**']", "predicates = ['Path=/files/{name}']", "predicates = ['Path=/files/a/b']", "")
	for path, want := range map[string]string{
		"/admin%2Fusers": "400", "/%2fadmin": "400", "/admin;x%2Fusers": "0", "/;x%2Fadmin": "400",
		"/files/a%2Fb": "1", "/other%2Fadmin": "3", "/admin/a%2Fb": "0",
	} {
		if got := verdict(table, request("GET "+path)); got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
}

func TestAPredicateThatCannotDecideFailsTheRequest(t *testing.T) {
	table := tableOf(t, "predicates = ['Header=X, (?=a)(a+)+b']", "")
	if got := verdict(table, request("GET /\nX: "+strings.Repeat("a", 64))); got != "500" {
		t.Errorf("got %s", got)
	}
	table = tableOf(t, "filters = [{ name = 'ApiKey', args = { keys = 'k' }, when = ['Header=X, (?=a)(a+)+b'] }]")
	if got := serve(t, table, request("GET /\nX: "+strings.Repeat("a", 64))); got != "500" {
		t.Errorf("in a guard's condition: got %s", got)
	}
}

// echo is an endpoint that answers with the target and the X header that it got.
type echo struct{}

func (echo) Recover(*chain.Exchange) {}

func (echo) Serve(x *chain.Exchange) error {
	x.Respond(200, fmt.Appendf(nil, "%s%s %s", x.Request.Path, x.Request.Query, x.Request.Header.Get("X")))
	return nil
}

func serve(t *testing.T, table *Table, x *chain.Exchange) string {
	t.Helper()
	route, err := table.Match(x)
	if err != nil {
		t.Fatal(err)
	}
	if route.Chain.Run(x, echo{}); x.Response.Status != 200 {
		return strconv.Itoa(x.Response.Status)
	}
	return strings.TrimSpace(string(x.Response.Body))
}

func TestCapturesAreEscapedForWhereTheyGo(t *testing.T) {
	check := func(predicates, filters, sent, want string) {
		t.Helper()
		table := tableOf(t, "predicates = ['Path=/{stale}/**', 'Method=NEVER']", "predicates = ["+predicates+"]\nfilters = ["+filters+"]")
		if got := serve(t, table, request("GET "+sent)); got != want {
			t.Errorf("%s with %s: got %q, want %q", sent, filters, got, want)
		}
	}
	check("'Path=/{a}'", "'SetPath=/x y/{a}', 'AddRequestHeader=X,{a}'", "/p%2Fq%3f%7e;v?z", "/x%20y/p%2Fq%3f%7e?z p/q?~")
	check("'Path=/{a}'", `'AddRequestHeader=X,{"k":"{a}"}'`, "/%0D%0AEvil:1", `/%0D%0AEvil:1 {"k":"%0D%0AEvil:1"}`)
	check("'Path=/{a}.{b}'", "'SetPath=/{b}/{a}'", "/p%2F%3B%25.q.r", "/r/p%2F%3B%25.q")
	check("'Path=/a{b}'", "'SetPath=/x/{b}/y'", "/a..", "400")
	check("'Path=/a/{*r}'", "'SetPath=/v/{r}', 'AddRequestHeader=X,{r}'", "/a/b;1//c%2Fd/", "/v/b;1//c%2Fd/ /b/c/d/")
	check("'Path=/{*r}/end'", "'SetPath={r}'", "/a/b/end", "/a/b")
	check("'Path=/a/{*r}'", "'SetPath={r}'", "/a", "/")
	check("'Host={t}.{*d}', 'Path=/{p}'", "'PrefixPath=/{t}/', 'AddRequestHeader=X,{d}'", "/p\nHost: Acme.a.test", "/acme/p a.test")
	check("'Path=/{a}/x,/y'", "'SetPath=/{a}'", "/y", "500")
	check("", "'StripPrefix=2'", "//a;1/;x/b/c//d;2/", "/c//d;2/")
	check("", "'RewritePath=/a/(?<r>.*), /é ?/${r}'", "/a/%7e//?%7e", "/%C3%A9%20%3F/%7e//?%7e")
	check("", "'RewritePath=/a/(?<r>.*), ${r}'", "/a/b", "500")
}

func TestFaultsInPredicatesAndFilters(t *testing.T) {
	for route, want := range map[string]string{
		"predicates = ['Pth=/a']":                                         `t.toml:4: unknown predicate "Pth"; did you mean "Path"?`,
		"filters = [\n'stripprefix=1']":                                   `t.toml:5: unknown filter "stripprefix"; did you mean "StripPrefix"?`,
		"predicates = ['Path=a']":                                         `"a" must start with /`,
		"filters = ['ModifyResponseBody']":                                "ModifyResponseBody needs Java; use a Lua filter",
		"predicates = ['ReadBody']":                                       "ReadBody needs Java",
		"filters = ['AddRequestHeader=X,#{@bean}']":                       "SpEL",
		"filters = ['SetStatus=NOT_FUND']":                                "a name such as NOT_FOUND",
		"filters = ['RedirectTo=200,/a']":                                 "from 300 to 399",
		"filters = ['RequestSize=1 megabyte']":                            "a size such as",
		"filters = ['LocalResponseCache=-1s']":                            "a time such as",
		"predicates = ['Between=2,1']":                                    "after datetime1",
		"predicates = [{ name = 'After', args = [2030-01-01T00:00:00] }]": "with its offset",
		"filters = [{ name = 'StripPrefix', when = ['Weight=g,1'] }]":     "cannot stand in when",
		"cors = { allowed_origins = '*', allow_credentials = true }":      "browsers refuse",
		"cors = { allowed_origins = 'https://a.test', max_aeg = 1 }":      `did you mean "maxAge"?`,
		"predicates = ['Path']":                                           "give at least one",
		"predicates = ['Path=/{a}/{a}']":                                  "captures {a} twice",
		"predicates = ['Path=/{a:(x)}']":                                  "capturing group",
		"predicates = ['Path=/x{*a}']":                                    "must stand alone",
		"predicates = ['Path=/{a:x{1,3}}']":                               "needs the full form",
		"predicates = ['Host=https://a.test']":                            "no scheme or path",
		"predicates = ['Header=X,(']":                                     "bad regex",
		"predicates = ['RemoteAddr=localhost']":                           "not an IP address",
		"predicates = ['Path=/{id}']\nfilters = ['SetPath=/{idd}']":       `has no variable {idd}; did you mean "id"?`,
		"filters = ['RewritePath=/(.*), /$2']":                            "no group 2",
		"filters = ['PrefixPath=/a/..']":                                  ". or .. segment",
		"filters = ['SetRequestHeader=Content-Length,1']":                 "writes Content-Length itself",
		"filters = ['AddRequestHeader=X Y,1']":                            "not a header name",
		`filters = ["AddResponseHeader=X,a\nb"]`:                          "line break",
		"filters = ['PreserveHostHeader=true']":                           "takes no arguments",
		"enabled = false\nfilters = ['AddRequestHeader=X-Color,a,b']":     `surplus argument "b"`,
	} {
		if _, err := compileText(routesText(route)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\ngot  %v\nwant %s", route, err, want)
		}
	}
	for _, routes := range []string{"", routesText("", "")} {
		if _, err := compileText("default_filters = ['StripPrefix=x']\n" + routes); err == nil || strings.Contains(err.Error(), "\n") {
			t.Errorf("a fault in a default filter must be reported once: %v", err)
		}
	}
}

func TestTheIndexAgreesWithAScan(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	words := func(separator string, most int, choices ...string) (text string) {
		for i := range random.IntN(most + 1) {
			text += separator + strings.ReplaceAll(pick(choices...), "#", strconv.Itoa(i))
		}
		return text
	}
	pathPattern := func() string {
		return "/" + words("/", 4, "a", "b", "ab", "*", "**", "{v#}", "a*", "*b", "?", "{v#:a|b}", "{*v#}", "a{v#}b") + pick("", "", "/")
	}
	matched := 0
	for range 300 {
		routes := make([]string, 1+random.IntN(25))
		for i := range routes {
			predicates := pick("", "'Method=POST',", "'Path="+pathPattern()+"',") +
				pick("", "'Host="+pick("a", "*", "**")+words(".", 2, "a", "b", "*", "**", "{h#}", "a*")+pick("", ":1", ",b.b")+"',") +
				"'Path=" + pathPattern() + pick("", ","+pathPattern()) + pick("", ",false") + "'"
			routes[i] = fmt.Sprintf("order = %d\npredicates = [%s]", random.IntN(3), predicates)
		}
		table := tableOf(t, routes...)
		for range 60 {
			text := pick("GET", "POST") + " /" + words("/", 5, "a", "b", "ab", "aab", "", "%61;p") + "\nHost: a" + words(".", 3, "a", "B", "ab") + pick("", ":1")
			want, r := "404", newRequest(request(text))
			r.readPath(r.Request.Path)
			for _, route := range table.Routes {
				if r.satisfies(route.predicates) {
					want, matched = route.Definition.ID, matched+1
					break
				}
			}
			if got := verdict(table, request(text)); got != want {
				t.Fatalf("%q: the index gives %s and a scan %s, in\n%s", text, got, want, routesText(routes...))
			}
		}
	}
	if matched < 5000 {
		t.Errorf("only %d requests had a route", matched)
	}
}

// largeTables are kinds of table, each with a request for route number 9999.
var largeTables = map[string]string{
	"'Path=/s%d/**'":                   "GET /s9999/a",
	"'Path=/api/v1/s%d/**'":            "GET /api/v1/s9999/a",
	"'Path=/{tenant}/s%d/**'":          "GET /acme/s9999/a",
	"'Path=/**/s%d'":                   "GET /a/b/s9999",
	"'Path=/s%d-{id}'":                 "GET /s9999-7",
	"'Path=/*.s%d'":                    "GET /a.s9999",
	"'Host=s%d.test', 'Path=/**'":      "GET /a\nHost: s9999.test",
	"'Host=**.s%d.test', 'Method=GET'": "GET /a\nHost: www.s9999.test:80",
}

func manyRoutes(predicates string, from, to int) (routes []string) {
	for i := from; i < to; i++ {
		routes = append(routes, "predicates = ["+fmt.Sprintf(predicates, i)+"]\nfilters = ['StripPrefix=1']")
	}
	return routes
}

func TestALargeTableLeavesOneCandidate(t *testing.T) {
	for predicates, text := range largeTables {
		table, r := tableOf(t, manyRoutes(predicates, 9000, 10_000)...), newRequest(request(text))
		r.readPath(r.Request.Path)
		table.findCandidates(r)
		if first, second := r.nextCandidate(), r.nextCandidate(); first != 999 || second != -1 {
			t.Errorf("%s: candidates %d and %d", predicates, first, second)
		}
	}
}

func BenchmarkMatch(b *testing.B) {
	for predicates, text := range largeTables {
		for _, count := range []int{1, 10_000} {
			table, x := tableOf(b, manyRoutes(predicates, 10_000-count, 10_000)...), request(text)
			sent := x.Request
			b.Run(fmt.Sprint(predicates, "/", count), func(b *testing.B) {
				for b.Loop() {
					if _, err := table.Match(x); err != nil {
						b.Fatal(err)
					}
					x.Reset()
					x.Request = sent
				}
			})
		}
	}
}

func BenchmarkLoad(b *testing.B) {
	for _, count := range []int{10_000, 100_000} {
		text := routesText(manyRoutes("'Path=/api/s%d/**', 'Method=GET'", 0, count)...)
		b.Run(strconv.Itoa(count), func(b *testing.B) {
			for b.Loop() {
				if _, err := compileText(text); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func FuzzMatch(f *testing.F) {
	f.Add("/a/{b}/{*c}", "{d}.test:*", "/a;x/%2Fb//c/", "A.test:1")
	f.Fuzz(func(t *testing.T, pathPattern, hostPattern, path, host string) {
		table, faults := Compile(&conf.Config{Routes: []conf.Route{{ID: "r", Predicates: []conf.Spec{
			{Name: "Path", Args: []conf.Arg{{Value: pathPattern}}}, {Name: "Host", Args: []conf.Arg{{Value: hostPattern}}},
		}}}}, Vocabulary{Predicates: Predicates()})
		if len(faults) > 0 {
			return
		}
		x := new(chain.Exchange)
		x.Request.Path, x.Request.OriginalHost = []byte(path), []byte(host)
		if route, err := table.Match(x); (route == nil) == (err == nil) || string(x.Request.Path) != path {
			t.Errorf("route %v, error %v, path %q", route, err, x.Request.Path)
		}
	})
}
