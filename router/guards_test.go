package router

import (
	"testing"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/conf"
)

// withScripts compiles with filters such as other authors write.
func withScripts(t *testing.T, text string, more map[string]chain.Filter) *Table {
	t.Helper()
	phase, filters := func(*chain.Exchange) error { return nil }, builtin.Filters()
	add := func(some map[string]chain.Filter) {
		for name, filter := range some {
			filters[name] = func(*chain.Setup) chain.Filter { return filter }
		}
	}
	add(map[string]chain.Filter{"Before": {Pre: phase}, "After": {Post: phase}, "LateGuard": {Post: phase, Guard: chain.GuardCredentials}})
	add(more)
	config, faults := conf.Parse("t.toml", []byte(text))
	table, later := Compile(config, Vocabulary{Predicates: Predicates(), Filters: filters})
	if err := append(faults, later...).Err(); err != nil {
		t.Fatal(err)
	}
	return table
}

func TestOnlyAGuardMakesARouteStricter(t *testing.T) {
	for filter, want := range map[string]string{"RequestRateLimiter=100": "0", "After": "0", "Before": "400", "LateGuard": "400"} {
		table := withScripts(t, routesText(matching("Path=/projects/{id}", "Query=with,stats"), "filters = ['"+filter+"']"), nil)
		expectVerdicts(t, table, "GET /projects/", map[string]string{want: "a%2Fb?with=stats | a?with=stats&with=owner"})
	}
}

func TestTheOrderOfNamesDoesNotMakeAnotherGuard(t *testing.T) {
	table := tableOf(t,
		matching("Path=/projects/{id}")+"\nfilters = [{ name = 'ApiKey', args = { keys = ['k'], header = 'K' }, when = ['Method=GET', 'Host=a'] }]",
		"filters = [{ name = 'ApiKey', args = { header = 'K', keys = ['k'] }, when = ['Host=a', 'Method=GET'] }]")
	expectVerdicts(t, table, "GET ", map[string]string{"0": "/projects/a%2Fb"})
}

// guardWatch notes what a cache would be told.
type guardWatch struct{ guarded bool }

func (w *guardWatch) Intercept(_ *chain.Exchange, upstream chain.Upstream) error {
	w.guarded = upstream.Guarded()
	return upstream.Call()
}

func TestAGuardCountsForTheCacheUnlessItLeavesOutAllCallers(t *testing.T) {
	const key = "{ name = 'ApiKey', args = { keys = 'k' }, "
	for filter, want := range map[string]bool{
		"'LateGuard'": true, "'Before'": true, "'After'": false, "'RequestRateLimiter=9'": false,
		key + "unless = ['Path=/static/**'] }":                        false,
		key + "when = ['Method=PUT', 'Host=admin'] }":                 false,
		key + "when = ['Path=/static/**'] }":                          true,
		key + "unless = ['Path=/static/**', 'RemoteAddr=10.1.2.3'] }": true,
		key + "when = ['Header=X-Outside'] }":                         true,
	} {
		watch := &guardWatch{guarded: !want}
		table := withScripts(t, "default_filters = ["+filter+"]\n"+routesText("filters = ['Watch']"), map[string]chain.Filter{
			"Watch": {Guard: chain.GuardNone, Pre: func(x *chain.Exchange) error {
				x.Intercept(watch)
				return nil
			}},
		})
		if serve(t, table, request("GET /static/a\nX-API-Key: k")); watch.guarded != want {
			t.Errorf("%s: guarded is %t", filter, watch.guarded)
		}
	}
}
