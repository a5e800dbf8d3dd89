package router

import "testing"

func TestAnotherSpellingOfAValueCannotSkipAGuardedRoute(t *testing.T) {
	for predicate, verdicts := range map[string]map[string]string{
		"Method=POST,DELETE": {"400": "delete / | Post /", "0": "DELETE /", "1": "get / | GET /"},
		"Cookie=role,admin":  {"400": "GET /\nCookie: role=%61dmin", "1": "GET /\nCookie: role=a%20b"},
		"Query=op,delete":    {"400": "GET /?x=1;op=delete | GET /?op=delete;x", "1": "GET /?x=1;op=read | GET /?op=a;b"},
		"Version=2":          {"400": "GET /\nX-API-Version: 1, 2", "1": "GET /\nX-API-Version: 1, 3"},
	} {
		expectVerdicts(t, tableOf(t, matching(predicate)+keyed, ""), "", verdicts)
	}
}

func TestOrdinaryEscapesKeepAnOpenRoute(t *testing.T) {
	table := tableOf(t, matching(`Cookie=id,[\w%]+`), matching("Cookie=role,(?!admin).*"), matching("Query=q,a;b"), keyed)
	expectVerdicts(t, table, "GET /", map[string]string{
		"0": "\nCookie: id=a%3D%3D", "2": "?q=a;b", "400": "\nCookie: role=%61dmin | ?q=a;b&x;q=c",
	})
}

func TestAClientsOwnForwardedEntryDoesNotExemptItFromAGuard(t *testing.T) {
	for _, c := range []struct{ condition, text, want string }{
		{"unless = ['Header=X-Forwarded-For,10[.].*']", "GET /\nX-Forwarded-For: 10.0.0.1, 203.0.113.9", "401"},
		{"unless = ['Header=X-Forwarded-For,10[.].*']", "GET /\nX-Forwarded-For: 10.0.0.1\nX-Forwarded-For: 203.0.113.9", "401"},
		{"unless = ['Header=X-Forwarded-For,10[.].*']", "GET /\nX-Forwarded-For: 10.0.0.1, 10.0.0.2", "/"},
		{"unless = ['Header=X-Forwarded-Host,public']", "GET /\nX-Forwarded-Host: public, admin", "401"},
		{"unless = ['Header=Forwarded,for=10[.].*']", "GET /\nForwarded: for=10.0.0.1, for=203.0.113.9", "401"},
		{"unless = ['Header=Accept,text/html']", "GET /\nAccept: text/html, */*", "/"},
		{"when = ['Method=DELETE']", "delete /", "401"},
	} {
		table := tableOf(t, "filters = [{ name = 'ApiKey', args = { keys = 'k' }, "+c.condition+" }]")
		if got := serve(t, table, request(c.text)); got != c.want {
			t.Errorf("%s, %q: got %s", c.condition, c.text, got)
		}
	}
	// Behind two proxies, this must be neither a 400 nor an endless redirect.
	const twoHops = "GET /\nX-Forwarded-Proto: https, http"
	expectVerdicts(t, tableOf(t, matching("Header=X-Forwarded-Proto,https"), keyed), "", map[string]string{"0": twoHops})
	table := tableOf(t, "filters = [{ name = 'RedirectTo', args = [301, 'https://a/'], unless = ['Header=X-Forwarded-Proto,https'] }]")
	if got := serve(t, table, request(twoHops)); got != "/" {
		t.Errorf("got %s", got)
	}
}

func TestAPreflightStaysWithTheRouteThatCanAnswerIt(t *testing.T) {
	const start, cors = "OPTIONS /a\nOrigin: https://app\nAccess-Control-Request-Method: ", "\ncors = { allowed_origins = '*' }"
	get := matching("Method=GET")
	expectVerdicts(t, tableOf(t, get+keyed, keyed+cors), start, map[string]string{"1": "GET"})
	expectVerdicts(t, tableOf(t, get, cors), start, map[string]string{"1": "GET"})
	expectVerdicts(t, tableOf(t, get+cors, cors), start, map[string]string{"0": "GET"})
}
