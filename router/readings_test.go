package router

import (
	"fmt"
	"strings"
	"testing"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/conf"
)

const keyed = "\nfilters = [{ name = 'ApiKey', args = { keys = 'k' } }]"

func matching(predicates ...string) string {
	return "predicates = ['" + strings.Join(predicates, "', '") + "']"
}

func mustCompile(t *testing.T, text string) *Table {
	t.Helper()
	table, err := compileText(text)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

// expectVerdicts takes requests, divided by " | ", for each verdict. Explain must agree with Match.
func expectVerdicts(t *testing.T, table *Table, start string, verdicts map[string]string) {
	t.Helper()
	for want, requests := range verdicts {
		for text := range strings.SplitSeq(requests, " | ") {
			if got := verdict(table, request(start+text)); got != want {
				t.Errorf("%.80q: got %s, want %s", text, got, want)
			}
			explained := table.Explain(request(start+text), []string{want})
			if (explained.Route == nil) != (len(want) == 3) || (explained.Route != nil && explained.Route.Definition.ID != want) {
				t.Errorf("%.80q: explained as %+v, want %s", text, explained, want)
			}
		}
	}
}

func TestAnotherReadingOfThePathCannotSkipAGuard(t *testing.T) {
	table := tableOf(t, matching("Path=/admin/**")+keyed, matching("Path=/files/*, /login, /pair/*/*"), keyed)
	expectVerdicts(t, table, "GET ", map[string]string{
		"400": `/files/a%2Fb | /files/a\b | /files/a%5cb | /login;%2Fx | /login;x | /files;x/a | /admin\a | /admin%5Ca | /admin%3Bx/a` +
			` | /pair/a%5Cb/%2F | /files/%2Fa;x%2Fb`,
		"1": "/files/a | /files/a%20b | /%66iles/a;v=1 | //login",
		"2": "/other%2Fa | /files%2Fa/b/c",
	})
	// Only an upstream that cuts parameters before it decodes reads /a/b/c.
	expectVerdicts(t, tableOf(t, matching("Path=/a/b/c")+keyed, ""), "GET ", map[string]string{"400": "/a%2Fb;x%2Fy/c"})
}

func TestASlashInASegmentPassesWhereNoGuardIsAtStake(t *testing.T) {
	verdicts := map[string]string{"0": `/projects/a%2Fb | /projects/a\b | /projects;v=1/a`}
	project := matching("Path=/projects/{id}")
	expectVerdicts(t, tableOf(t, project), "GET ", verdicts)
	expectVerdicts(t, tableOf(t, project, "filters = ['StripPrefix']"), "GET ", verdicts)
	expectVerdicts(t, tableOf(t, project+keyed, keyed), "GET ", verdicts)
	expectVerdicts(t, mustCompile(t, "disabled_filters = ['ApiKey']\n"+routesText(project, keyed)), "GET ", verdicts)
	expectVerdicts(t, tableOf(t, matching("Path=/shop/{id}"), ""), "GET ", map[string]string{"1": "/shop/;jsessionid=1"})
}

func TestGuardsThatDifferInAnyWayAreNotTheSame(t *testing.T) {
	for _, other := range []string{"args = { keys = 'k2' }", "args = { keys = 'k' }, unless = ['Path=/files/**']"} {
		table := tableOf(t, matching("Path=/files/*")+"\nfilters = [{ name = 'ApiKey', "+other+" }]", keyed)
		expectVerdicts(t, table, "GET ", map[string]string{"400": "/files/a%2Fb"})
	}
	keyedIf := func(condition string) string {
		return "\nfilters = [{ name = 'ApiKey', args = { keys = 'k' }, " + condition + " }]"
	}
	for _, other := range []string{"when = ['Method=PUT']", "unless = ['Method=GET']"} {
		table := tableOf(t, matching("Path=/files/*")+keyedIf(other), keyedIf("when = ['Method=GET']"))
		expectVerdicts(t, table, "GET ", map[string]string{"400": "/files/a%2Fb"})
	}
}

func TestAFilterThatDoesNotSayCountsAsAGuard(t *testing.T) {
	vocabulary := Vocabulary{Predicates: Predicates(), Filters: builtin.Filters()}
	vocabulary.Filters["Own"] = func(*chain.Setup) chain.Filter {
		return chain.Filter{Pre: func(*chain.Exchange) error { return chain.Fail(403, nil) }}
	}
	config, _ := conf.Parse("t.toml", []byte(routesText(matching("Path=/files/*"), "filters = [{ name = 'Own', when = ['Header=X-As,root'] }]")))
	table, faults := Compile(config, vocabulary)
	if err := faults.Err(); err != nil {
		t.Fatal(err)
	}
	expectVerdicts(t, table, "GET ", map[string]string{"400": "/files/a%2Fb"})
	if got := serve(t, table, request("GET /\nX_As: root")); got != "403" {
		t.Errorf("another spelling of its condition's header gets %s", got)
	}
}

func TestAnotherReadingCannotSkipARouteThatDoesNotProxy(t *testing.T) {
	for _, uri := range []string{"no://op", "forward:/inner"} {
		table := mustCompile(t, routesText(matching("Path=/files/*", "Query=as,guest"))+"[[routes]]\nid = 'rest'\nuri = '"+uri+"'")
		expectVerdicts(t, table, "GET ", map[string]string{"400": "/files/a%2Fb?as=guest | /files/a?as=guest&as=root", "0": "/files/a?as=guest"})
	}
}

func TestAnotherReadingCannotSkipAGuardInAWeightedGroup(t *testing.T) {
	files := matching("Path=/files/*")
	expectVerdicts(t, tableOf(t, files, matching("Weight=g,1"), matching("Weight=g,1")+keyed), "GET ", map[string]string{"400": "/files/a%2Fb"})
	expectVerdicts(t, tableOf(t, files, matching("Weight=g,1"), keyed), "GET ", map[string]string{"0": "/files/a%2Fb"})
	table := tableOf(t, matching("Weight=g,1"), matching("Weight=g,1")+keyed)
	for range 30 {
		if got := verdict(table, request("GET /a%2Fb")); got != "0" && got != "1" {
			t.Fatalf("a group that takes both readings gave %s", got)
		}
	}
	table = tableOf(t, matching("Weight=g,1", "Query=as,guest"), matching("Weight=g,1")+keyed)
	for range 30 {
		if got := verdict(table, request("GET /?as=guest&as=root")); got != "400" && got != "1" {
			t.Fatalf("a group whose open route takes only one reading gave %s", got)
		}
	}
}

func TestAPrefixThatIsCutOffCannotShiftTheRest(t *testing.T) {
	// StripPrefix would send /admin%2Fusers.
	table := tableOf(t, matching("Path=/*/admin/**")+keyed, "filters = ['StripPrefix=1']")
	expectVerdicts(t, table, "GET ", map[string]string{"400": "/a%2Fb/admin%2Fusers", "1": "/a%2Fb/other%2Fusers"})
}

func TestIgnoredPathsCoverEveryReading(t *testing.T) {
	table := mustCompile(t, "ignored_paths = ['/**/actuator/**']\n"+routesText(""))
	expectVerdicts(t, table, "GET ", map[string]string{"404": `/a%2Factuator | /a\actuator/env | /actuator%5Cenv | /actuator%3Bx`, "0": `/a\b`})
	if !table.Explain(request(`GET /a\actuator`), nil).Ignored {
		t.Error("Explain does not name ignored_paths")
	}
}

func TestTheReadingsOfAPathAreBounded(t *testing.T) {
	long := "/" + strings.Repeat("a", 30_000)
	expectVerdicts(t, tableOf(t, matching("Path=/other"), ""), "GET ", map[string]string{
		"1":   strings.Repeat("/a%2Fb", maxPathReadings) + " | " + long + strings.Repeat("%2F", 500),
		"400": strings.Repeat("/a%2Fb", maxPathReadings+1) + " | " + long + strings.Repeat("/a%2Fb", 9),
	})
}

func TestAnotherValueCannotSkipAGuardedRoute(t *testing.T) {
	open := matching("Header=X-As,guest")
	expectVerdicts(t, tableOf(t, open, keyed), "GET /\n", map[string]string{
		"0":   "X-As: guest | X-As: guest\nx-as: guest | X-As: guest, guest",
		"1":   "X-As: root | X_As: guest",
		"400": "X-As: guest\nX-As: root | X-As: root, guest | X-As: guest\nX_As: root | X-As:\nX-As: guest",
	})
	expectVerdicts(t, tableOf(t, open, ""), "GET /\n", map[string]string{"0": "X-As: root, guest"})
	expectVerdicts(t, tableOf(t, matching("Header=X-As,root")+keyed, ""), "GET /\n", map[string]string{
		"400": `X_As: root | x.as: root | X-As: "root" | X-As: "a, root`, "1": "X_As: guest",
	})
	expectVerdicts(t, tableOf(t, matching(`Header=X-As,a\W+b|a`), keyed), "GET /\n", map[string]string{"0": "X-As: a, b", "400": "X-As: a, c"})
	expectVerdicts(t, tableOf(t, matching("Header=Accept,text/html"), keyed), "GET /\n", map[string]string{"0": "Accept: text/html, */*"})
	expectVerdicts(t, tableOf(t, matching("Query=as,guest"), matching("Cookie=as,guest"), matching("Version=1"), keyed), "GET /", map[string]string{
		"400": "?as=guest&as=root\nX-API-Version: 2 | \nCookie: as=guest; as =root\nX-API-Version: 2 | \nX-API-Version: 1\nX-API-Version: 2 | \nX_API_Version: 2",
		"0":   "?as=guest&as=guest",
		"2":   "\nX-API-Version: 1",
	})
}

func TestAGuardRunsIfAnyReadingCallsForIt(t *testing.T) {
	for condition, c := range map[string]struct{ guarded, open string }{
		"when = ['Path=/admin/**']":      {`/admin\a | /admin%5Ca | /admin%3B/a`, `/other\a`},
		"unless = ['Path=/pub/*']":       {`/pub/a\b | /pub/a%5Cb | /pub;x/a`, "/pub/a;x"},
		"when = ['Header=X-As,root']":    {"/\nX_As: root | /\nX-As: \"root\"", "/\nX_As: guest"},
		"unless = ['Header=X-As,guest']": {"/\nX-As: guest\nX-As: root | /\nX-As: guest\nX.As: root | /\nX-As: root, guest", "/\nX-As: guest"},
		"unless = ['Query=as,guest']":    {"/?as=guest&as=root | /?as=guest&%61s=root", "/?as=guest"},
		"unless = ['Cookie=as,guest']":   {"/\nCookie: as=root; as=guest", "/\nCookie: as=guest"},
	} {
		table := tableOf(t, "filters = [{ name = 'ApiKey', args = { keys = 'k' }, "+condition+" }]")
		for text := range strings.SplitSeq(c.guarded, " | ") {
			if got := serve(t, table, request("GET "+text)); got != "401" {
				t.Errorf("%s, %q: got %s", condition, text, got)
			}
		}
		if got := serve(t, table, request("GET "+c.open)); got == "401" {
			t.Errorf("%s, %q: the guard ran", condition, c.open)
		}
	}
}

func TestOrdinaryListsAndParametersAreNotDisputed(t *testing.T) {
	table := tableOf(t, "filters = [{ name = 'SetRequestHeader', args = ['X-Roles', 'a, admin'] }, "+
		"{ name = 'ApiKey', args = { keys = 'k' }, unless = ['Header=X-Roles,admin'] }, "+
		"{ name = 'SetRequestHeader', args = ['X', 'ran'], unless = ['Path=/a', 'Header=Y,1'] }]")
	if got := serve(t, table, request("GET /a;v=1\nY: 1, 2")); got != "/a;v=1" {
		t.Errorf("got %q", got)
	}
}

func TestRewritePathSeesEverySpelling(t *testing.T) {
	for _, c := range [][3]string{
		{"/api/(?<r>.*), /public/${r}", "/%61pi/x | /api;v=1/x | /%61pi;v//x", "/public/x"},
		{"^/api/v1/(?<r>.*), /public/${r}", "//api/v1/x | /api//v1/x | /;/api/v%31/x", "/public/x"},
		{"/a:b/caf%C3%A9/(?<r>.*), /public/${r}", "/a%3Ab/café/x | /a:b/caf%c3%a9/x", "/public/x"},
		{"/api/(?<r>.*), /public/${r}", "/%61pi/api/x", "/public/api/x"},
		{"/api/(?<r>.*), /public/${r}", `/api%2Fx | /api\x | /%61pi%5cx`, "400"},
		{"/api/(?<r>.*), /public/${r}", "/api/%7e;v//a%2fb", "/public/%7e;v//a%2fb"},
		{"/api/(?<r>.*), /public/${r}", "/%6Fther;v/a%2Fb", "/%6Fther;v/a%2Fb"},
		{"/p/([^/]+)$, /$1/x", "/p/a%2Fb", "/a%2Fb/x"},
		{";id=, /", "/a;id=1", "/a/1"},
	} {
		table := tableOf(t, "filters = ['RewritePath="+c[0]+"']")
		for path := range strings.SplitSeq(c[1], " | ") {
			if got := serve(t, table, request("GET "+path)); got != c[2] {
				t.Errorf("%s on %s: got %s, want %s", c[0], path, got, c[2])
			}
		}
	}
}

func TestTheTargetHeaderHasOneAddress(t *testing.T) {
	table := tableOf(t, "filters = [{ name = 'RequestHeaderToRequestUri', args = ['To'], when = ['Header=To, http://good/.*'] }]")
	for lines, want := range map[string]string{
		"To: http://bad/x,http://good/": "400", "To: http://bad/x, \thttp://good/": "400", "To: http://bad/x\nTo: http://good/": "400",
		"To: http://good/x?ids=1,2&next=http://a": "/x?ids=1,2&next=http://a", "To: http://bad/x": "/",
	} {
		if got := serve(t, table, request("GET /\n"+lines)); got != want {
			t.Errorf("%q: got %s", lines, got)
		}
	}
}

func TestAQuoteDoesNotChooseTheForwardedAddress(t *testing.T) {
	expectVerdicts(t, tableOf(t, matching("XForwardedRemoteAddr=192.0.2.0/24")), "GET /\nX-Forwarded-For: ", map[string]string{
		"404": `[192.0.2.1]", 203.0.113.9 | 192.0.2.1:", 203.0.113.9 | 192.0.2.1%", 203.0.113.9`,
		"0":   `"203.0.113.9, 192.0.2.1`,
	})
}

func TestARegexThatAVariableLeftEmptyAdmitsNobody(t *testing.T) {
	const unset = "${SLUICE_TEST_NOT_SET:}"
	text := routesText(matching("Header=X-Secret,"+unset), "predicates = [{ name = 'Query', args = { regexp = '"+unset+"', param = 'secret' } }]",
		"predicates = [{ name = 'Header', args = { header = 'X-Any', regexp = '' } }]")
	expectVerdicts(t, mustCompile(t, text), "GET /", map[string]string{"404": "\nX-Secret: a | \nX-Secret: | ?secret=a | ?secret= | ?secret", "2": "\nX-Any: a"})
	config, _ := conf.Parse("t.toml", []byte(text))
	if got := config.Warnings.Error(); len(config.Warnings) != 2 || !strings.Contains(got, "t.toml:4: Header: a variable leaves the regex empty") {
		t.Errorf("got the warnings %q", got)
	}
	for _, condition := range []string{"when", "unless"} {
		table := tableOf(t, "filters = [{ name = 'ApiKey', args = { keys = 'k' }, "+condition+" = ['Header=X-Secret,"+unset+"'] }]")
		if got := serve(t, table, request("GET /\nX-Secret: a")); got != "401" {
			t.Errorf("with %s, got %s", condition, got)
		}
	}
}

func TestAPreflightFindsTheRouteOfItsMethod(t *testing.T) {
	const start, cors = "OPTIONS /a\nOrigin: https://app\nAccess-Control-Request-Method: ", "\ncors = { allowed_origins = '*' }"
	get, put := matching("Method=GET"), matching("Method=PUT")
	expectVerdicts(t, tableOf(t, get, put), start, map[string]string{"0": "GET", "1": "PUT", "404": "POST"})
	expectVerdicts(t, tableOf(t, get), "", map[string]string{
		"404": "OPTIONS /a | OPTIONS /a\nAccess-Control-Request-Method: GET | PUT /a\nOrigin: https://app\nAccess-Control-Request-Method: GET",
	})
	expectVerdicts(t, tableOf(t, get, put+keyed, matching("Method=POST")+keyed+cors, ""), start, map[string]string{"0": "GET", "2": "POST", "3": "PUT | DELETE"})
	expectVerdicts(t, tableOf(t, get, matching("Method=OPTIONS")), start, map[string]string{"1": "GET"})

	withBody := request(start + "GET")
	withBody.Request.SetBody([]byte("a"))
	if got := verdict(tableOf(t, get), withBody); got != "404" {
		t.Errorf("a request with a body passed for a preflight: %s", got)
	}
}

func TestADefaultGuardIsCompiledOnce(t *testing.T) {
	made := map[string]int{}
	vocabulary := Vocabulary{Predicates: Predicates(), Filters: builtin.Filters()}
	for name, factory := range vocabulary.Filters {
		vocabulary.Filters[name] = func(s *chain.Setup) chain.Filter {
			made[name]++
			return factory(s)
		}
	}
	vocabulary.Predicates["Method"] = func(s *Setup) Predicate {
		made["Method"]++
		return newMethod(s)
	}
	config, _ := conf.Parse("t.toml", []byte("global_filters = ['IpFilter=10.0.0.0/8']\n"+
		"default_filters = [{ name = 'ApiKey', args = { keys = 'k' } }, { name = 'RequestRateLimiter', args = [1], unless = ['Method=PUT'] }]\n"+routesText("", "", "")))
	table, faults := Compile(config, vocabulary)
	added, more := table.WithRoutes(nil).CompileRoute(&config.Routes[0])
	if err := append(faults, more...).Err(); err != nil {
		t.Fatal(err)
	}
	// A rate limit has buckets for each route.
	if got := fmt.Sprint(made); got != "map[ApiKey:1 IpFilter:1 Method:1 RequestRateLimiter:5]" {
		t.Errorf("made %s", got)
	}
	if got := serve(t, table.WithRoutes([]*Route{added}), request("GET /")); got != "401" {
		t.Errorf("a route that was added later answers %s", got)
	}
}

func TestBuiltInFiltersDeclareWhetherTheyAreGuards(t *testing.T) {
	for filter, want := range map[string]chain.Guard{
		"'IpFilter=::1'":         chain.GuardAddress,
		"'RequestRateLimiter=1'": chain.GuardRate,
		"'BasicAuth=a:$2y$10$tMblAb/8Up9z1QbVz.vnjuXFJH5msjKBfHAnrfzr83dORPgaPv05C'": chain.GuardCredentials,
		"{ name = 'ApiKey', args = { keys = 'k' } }":                                 chain.GuardCredentials,
		"'Jwt=https://issuer.test'":                                                  chain.GuardCredentials,
		"'ForwardAuth=http://auth.test'":                                             chain.GuardCredentials,
		"'RequestSize'":                                                              chain.GuardNone,
		"'RequestHeaderSize'":                                                        chain.GuardNone,
	} {
		var got []chain.Guard
		tableOf(t, "filters = ["+filter+"]").Routes[0].Chain.Visit(func(step *chain.Step, _, _, _ int) { got = append(got, step.Guard) })
		if len(got) != 1 || got[0] != want {
			t.Errorf("%s: got %v, want %v", filter, got, want)
		}
	}
}
