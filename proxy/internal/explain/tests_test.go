package explain

import (
	"strings"
	"testing"

	"sluice/conf"
)

const testedRoutes = `routes = [
  { id = "sale", uri = "http://sale:1", predicates = ["Path=/sale", "After=2030-01-01T00:00:00Z"] },
  { id = "stable", uri = "http://stable:1", predicates = ["Path=/w/**", "Weight=g,999"], filters = ["StripPrefix=1"] },
  { id = "canary", uri = "http://canary:1", predicates = ["Path=/w/**", "Weight=g,1"] },
  { id = "old", uri = "forward:/shop/new", predicates = ["Path=/old"] },
  { id = "moved", uri = "no://op", predicates = ["Path=/moved"], filters = ["RedirectTo=301,https://example.org"] },
  { id = "banner", uri = "no://op", predicates = ["Path=/banner"], filters = [{ name = "SetStatus", args = { status = 410 }, when = ["After=2030-01-01T00:00:00Z"] }] },
  { id = "me", uri = "no://op", predicates = ["Path=/me"], filters = [{ name = "Jwt", args = { secret = "0123456789abcdef0123456789abcdef" } }] },
  { id = "shop", uri = "lb://shop", predicates = ["Path=/shop/**"], filters = [
    "StripPrefix=1", "SetRequestHeader=Authorization,hunter2", "RemoveResponseHeader=Server", "AddRequestParameter=token,hunter3"] },
]
[[tests]]
`

// token is signed with that secret, and expires in 2100.
const token = "eyJhbGciOiJIUzI1NiJ9.eyJleHAiOjQxMDI0NDQ4MDB9.LuIRDT7Ko8zK1WjSuXh23vRnQKi9WwCcqRMxFxvrEeU"

func TestTests(t *testing.T) {
	check := func(test, want string) {
		t.Helper()
		config, table := compile(t, testedRoutes+strings.ReplaceAll(test, "; ", "\n"), nil)
		for range 20 { // chance must have no say
			faults := TestOffline(config, table).Faults
			if (want == "") != (len(faults) == 0) || !strings.Contains(faults.Error(), want) || strings.Contains(faults.Error(), "hunter") {
				t.Fatalf("got %q, want %q", faults.Error(), want)
			}
		}
	}
	check(`request = "PUT /shop/a?b=1"; headers = { A = ["1", "2"] }; reply = { status = 201, headers = { Server = "x", Age = 1 } }; [tests.expect]; route = "shop"; status = 201; `+
		`upstream_uri = "lb://shop"; upstream_method = "PUT"; upstream_path = "/a"; upstream_query = "b=1&token=hunter3"; `+
		`upstream_headers = { a = "1, 2", Authorization = "hunter2", Host = true, Cookie = false }; response_headers = { Server = false, Age = 1 }`, "")
	check(`request = "GET /old"; expect = { route = "old", upstream_path = "/new" }`, "")
	check(`request = "GET /old"; expect.route = "shop"`, "")
	check(`request = "GET /none"; expect = { route = false, status = 404, upstream_uri = false }`, "")
	check(`request = "GET /moved"; expect = { status = 301, response_headers.Location = "https://example.org" }`, "")

	check(`name = "n"; request = "GET /shop/a"; expect.upstream_path = "/b"`, `f:15: test "n": upstream_path: expected "/b", got "/a"`)
	check(`request = "GET /none?token=hunter"; expect.route = "shop"`, `test "GET /none": route: expected "shop", got none; the gateway answers 404`)
	check(`request = "GET /shop"; expect.route = false`, `expected none, got "shop"`)
	check(`request = "GET /shop"; expect.upstream_headers.Accept = true`, `upstream_headers Accept: expected one, got none`)
	check(`request = "GET /moved"; expect.upstream_headers.Accept = false`, `nothing goes upstream`)
	check(`request = "GET /shop"; expect.upstream_headers.Authorization = "hunter9"`, `expected "******", got "******"`)
	check(`request = "GET /shop"; expect.upstream_query = "token=hunter9"`, `expected "token=******", got "token=******"`)
	check(`request = "GET /stored"; expect.route = "stored"`, "set live = true")
	check(`request = "GET /stored"; expect.route = "stored"; live = true`, "")
	check(`request = "GET shop"; expect.status = 200`, `the URL must be a path`)

	check(`request = "GET /w/a"; expect = { route = "canary", upstream_path = "/w/a" }`, "")
	check(`request = "GET /w/a"; expect.status = 200`, "")
	check(`request = "GET /w/a"; expect.upstream_path = "/a"`, `got "/w/a"; group "g" drew "canary"`)

	check(`request = "GET /sale"; expect.status = 404`, "give the test a time")
	check(`request = "GET /me"; expect.status = 401`, "")
	check(`request = "GET /me"; headers.Authorization = "Bearer `+token+`"; expect.status = 200`, "give the test a time")
	check(`request = "GET /me"; headers.Authorization = "Bearer `+token+`"; at = 2101-01-01T00:00:00Z; expect.status = 401`, "")
	check(`request = "GET /banner"; expect.status = 200`, "give the test a time")
	check(`request = "GET /sale"; at = 2029-12-31T23:59:59Z; expect.status = 404`, "")
	check(`request = "GET /sale"; at = "2030-01-01T00:00:01Z"; expect.route = "sale"`, "")
}

func TestFaultyTestsAreRefused(t *testing.T) {
	for test, want := range map[string]string{
		`expect.status = 200`:                                               "f:1: tests: a test needs a request",
		`request = "/a"; expect.status = 200`:                               "f:2: tests.request: expected a method and a URL",
		`request = "GET /a"`:                                                "a test must expect something",
		`request = "GET /a"; expect.rout = "a"`:                             `did you mean "route"?`,
		`request = "GET /a"; expect.status = 20`:                            "f:3: tests.expect.status",
		`request = "GET /a"; expect.status = 200; at = 2030-01-01T00:00:00`: "a time with its offset",
	} {
		if _, faults := conf.Parse("f", []byte("[[tests]]\n"+strings.ReplaceAll(test, "; ", "\n"))); len(faults) != 1 || !strings.Contains(faults.Error(), want) {
			t.Errorf("%s: got %q, want %q", test, faults.Error(), want)
		}
	}
}
