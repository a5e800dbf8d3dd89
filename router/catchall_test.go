package router

import (
	"fmt"
	"testing"
)

func routeTo(id, uri, rest string) string {
	return fmt.Sprintf("[[routes]]\nid = '%s'\nuri = '%s'\n%s\n", id, uri, rest)
}

func TestASessionIDEndsThePathInEveryReading(t *testing.T) {
	table := tableOf(t, matching("Path=/admin/**")+keyed, matching("Path=/login, /static/*.css, /files/*, /"), keyed)
	expectVerdicts(t, table, "GET ", map[string]string{
		"1":   "/login;jsessionid=AB12 | /static/a.css;JSESSIONID=0A_b.node-1!2:3 | /;jsessionid=",
		"400": "/login;jsessionid=1%2Fa | /login;x;jsessionid=1 | /static;jsessionid=1/a.css | /files/a%2Fb;jsessionid=1 | /admin%2Fa;jsessionid=1",
	})
	table = tableOf(t, "filters = [{ name = 'ApiKey', args = { keys = 'k' }, unless = ['Path=/login'] }]")
	for path, want := range map[string]string{"/login;jsessionid=AB12": "/login;jsessionid=AB12", `/login;jsessionid=A\b`: "401"} {
		if got := serve(t, table, request("GET "+path)); got != want {
			t.Errorf("%s: got %s", path, got)
		}
	}
}

func TestACatchAllThatProtectsNothingLetsAGuardedRouteKeepItsIDs(t *testing.T) {
	const all, key = "predicates = ['Path=/**']\n", "{ name = 'ApiKey', args = { keys = 'k' }"
	users := routeTo("users", "http://up", matching("Path=/users/{id}"))
	guarded, index := users+keyed+"\n", routeTo("index", "http://up", matching("Path=/index.html"))
	notFound, app := routeTo("rest", "no://op", all+"filters = ['SetStatus=404']"), routeTo("rest", "forward:/index.html", all)
	for text, want := range map[string]string{
		guarded + notFound:    "users",
		guarded + index + app: "users",
		guarded + routeTo("rest", "http://up", "filters = ['Respond=404']"):                       "users",
		"default_filters = [" + key + " }]\n" + users + notFound:                                  "users",
		"global_filters = [" + key + ", unless = ['Path=/index.html'] }]\n" + users + index + app: "users",

		"global_filters = [{ name = 'IpFilter', args.deny = ['::2'] }]\n" + users + notFound:                                  "400",
		guarded + routeTo("rest", "no://op", all+"filters = ['SetPath=/x']"):                                                  "400",
		guarded + routeTo("rest", "http://up", "filters = [{ name = 'Respond', args = [404], unless = ['RemoteAddr=::2'] }]"): "400",
		users + notFound:                            "400",
		users + index + app:                         "400",
		users + "filters = ['Before']\n" + notFound: "400",
		"default_filters = [" + key + ", unless = ['Path=/users/**'] }]\n" + users + notFound: "400",

		guarded + routeTo("rest", "no://op", all+"filters = ['SetStatus=403']"):                                           "400",
		guarded + routeTo("rest", "no://op", all+"filters = ['IpFilter=::1']"):                                            "400",
		guarded + routeTo("deeper", "no://op", matching("Path=/users/*/*")):                                               "400",
		guarded + index + "filters = ['IpFilter=::1']\n" + app:                                                            "400",
		guarded + index + "filters = ['Respond=403']\n" + app:                                                             "400",
		guarded + routeTo("index", "forward:/x", matching("Path=/index.html")) + app:                                      "400",
		guarded + routeTo("rest", "forward:/in{rest}", matching("Path=/{*rest}")):                                         "400",
		guarded + routeTo("rest", "forward:/", matching("Path=/{*rest}")+"\nfilters = ['SetPath=/in{rest}']"):             "400",
		"global_filters = [{ name = 'IpFilter', args = ['::1'], when = ['Path=/index.html'] }]\n" + guarded + index + app: "400",
	} {
		for _, path := range []string{"/users/a%2Fb", "/users/CORP%5Cann"} {
			if got := verdict(withScripts(t, text, nil), request("GET "+path)); got != want {
				t.Errorf("%s%s: got %s, want %s", text, path, got, want)
			}
		}
	}
}

func TestAnotherReadingCannotSkipAFilterThatAnswers(t *testing.T) {
	open := matching("Path=/files/*", "Query=as,guest")
	for _, filter := range []string{"'Respond=403'", "'RedirectTo=302, https://login.test/'"} {
		expectVerdicts(t, tableOf(t, open, "filters = ["+filter+"]"), "GET /files/", map[string]string{
			"400": "a%2Fb?as=guest | a?as=guest&as=root", "0": "a?as=guest",
		})
	}
	const debug = "\nfilters = [{ name = 'Respond', args = { status = 403 }, when = ['Header=X-Debug'] }]"
	expectVerdicts(t, tableOf(t, open+debug, debug), "GET ", map[string]string{"0": "/files/a%2Fb?as=guest"})
	expectVerdicts(t, tableOf(t, open, "filters = ['SetStatus=403']"), "GET ", map[string]string{"0": "/files/a%2Fb?as=guest"})

	for condition, text := range map[string]string{"unless = ['Query=scope,public']": "/?scope=public&scope=all", "when = ['Header=X-Debug']": "/\nX_Debug: 1"} {
		x := request("GET " + text)
		if serve(t, tableOf(t, "filters = [{ name = 'Respond', args = { status = 403 }, "+condition+" }]"), x); x.Response.Status != 403 {
			t.Errorf("%s: got %d", condition, x.Response.Status)
		}
	}
}
