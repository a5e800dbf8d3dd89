package router

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"sluice/chain"
	"sluice/conf"
)

// numberedTable has a route r0, r1, ... for each list of predicates, which are divided by " & ".
func numberedTable(t testing.TB, routes ...string) *Table {
	t.Helper()
	config := &conf.Config{}
	for i, predicates := range routes {
		route := conf.Route{ID: fmt.Sprint("r", i), Endpoint: conf.Endpoint{Kind: conf.NoOp}, Place: conf.Place{File: "f", Line: i + 1}}
		if predicates != "" {
			route.Predicates = conf.Specs(strings.Split(predicates, " & ")...)
		}
		config.Routes = append(config.Routes, route)
	}
	table, faults := Compile(config, Vocabulary{Predicates: Predicates()})
	if len(faults) > 0 {
		t.Fatal(faults)
	}
	return table
}

func namesKey(spec conf.Spec) bool { return len(spec.Args) > 0 && spec.Args[0].Value == "X-Key" }

func TestShadowsComeWithASample(t *testing.T) {
	check := func(sample string, routes ...string) {
		t.Helper()
		warnings := numberedTable(t, routes...).Shadows(namesKey)
		if sample == "" && len(warnings) > 0 {
			t.Errorf("a false alarm: %v", warnings)
		} else if sample != "" && (len(warnings) != 1 || warnings[0].Place.Line != len(routes) || !strings.Contains(warnings[0].Message, "For example, "+sample+" goes to")) {
			t.Errorf("got %v, want the last route with %s", warnings, sample)
		}
	}
	check("GET /a/b", "Path=/a/**", "Path=/a/b")
	check("GET /x", "", "")
	check("GET http://a.org/a", "Host=a.org,false", "Host=a.org,false & Path=/a")
	check("GET /a/1/x.js", "Path=/a/{x}/*.js", `Path=/a/{id:\d+}/{name}.js`)
	check("GET /a/1", `Path=/a/{n:\d+}`, `Path=/a/{id:\d+}`)
	check("GET /a", "Path=/a", "Path=/b", "Path=/a,/b")
	check("GET /a", "Method=GET", "Method=POST", "Path=/a & Method=GET,POST")
	check("PUT http://x.shop.org:81/x", "Host=**.org", "Host=*.shop.org:81 & Method=PUT")
	check("-H 'X-V: v11' -H 'Cookie: c=on' -client 10.0.0.0 GET '/a?q=x'", "Path=/a", `Path=/a & Header=X-V,v\d{2} & Cookie=c,on|off & Query=q & RemoteAddr=10.0.0.0/8`)
	check("-H 'X-Key: SECRET' GET /x", "Header=X-Key,hunter2", "Header=X-Key,hunter2")
	check("-at 2090-01-01T00:00:01Z GET /a", "Path=/a", "Path=/a & After=2090-01-01T00:00:00Z")
	check("GET /a", "Path=/a & Weight=g,1", "Path=/a")

	check("", "Path=/a/b", "Path=/a/**")
	check("", "Path=/a/*", "Path=/a/**")
	check("", "Path=/a,false", "Path=/a")
	check("", "Path=/a", "Path=/a,/b")
	check("", "Path=/a/?", "Path=/a/*")
	check("", `Path=/a/{id:\d+}`, `Path=/a/{id:\w+}`)
	check("", "Path=/** & Method=GET", "Path=/a")
	check("", "Host=a.org:80", "Host=a.org")
	check("", "Host=a.org,false", "Host=a.org")
	check("", "Host=a.*,false", "Host=a.org:80")
	check("", "Path=/a & Header=X", "Path=/a")
	check("", "Path=/a & Before=2090-01-01T00:00:00Z", "Path=/a")
	check("", "Path=/a & Weight=g,1", "Path=/a & Weight=g,1")
	check("", "Path=/a & Weight=g,0", "Path=/a")
	check("", "Path=/a & Weight=g,1", "Path=/**", "Path=/a & Weight=g,1")
}

// TestNoRequestReachesAShadowedRoute holds the proof against trying every short request.
func TestNoRequestReachesAShadowedRoute(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	paths := []string{""}
	for i := 0; strings.Count(paths[i], "/") < 3; i++ {
		for _, segment := range []string{"a", "b", "ab", "x"} {
			paths = append(paths, paths[i]+"/"+segment)
		}
	}
	warned := 0
	for range 150 {
		routes := make([]string, 5)
		for i := range routes {
			for range 1 + random.IntN(2) {
				routes[i] += "/" + pick("a", "b", "*", "**", "a*", "*b", "?", fmt.Sprintf("{v%d:[ab]}", len(routes[i])))
			}
			routes[i] = "Path=" + routes[i] + pick("", "", "/", ",false", ",/b") + pick("", "", " & Method=GET", " & Method=GET,PUT") + pick("", "", " & Host=a.org", " & Host=*.org")
		}
		table, reached := numberedTable(t, routes...), map[int]bool{}
		var x chain.Exchange
		for _, path := range paths {
			for i := range 2 * 3 * 3 {
				sample{path: path + []string{"", "/"}[i%2], method: []string{"GET", "PUT", "POST"}[i/2%3], host: []string{"a.org", "b.org", "c"}[i/6]}.fill(&x)
				if route, _ := table.Match(&x); route != nil {
					reached[route.Definition.Place.Line] = true
				}
			}
		}
		for _, warning := range table.Shadows(namesKey) {
			if warned++; reached[warning.Place.Line] {
				t.Fatalf("%q: %s", routes, warning)
			}
		}
	}
	if warned < 50 {
		t.Errorf("only %d warnings were put to the test", warned)
	}
}

func TestATwinIsFoundFarDown(t *testing.T) {
	var routes []string
	for i := range 3 * maxRivals {
		routes = append(routes, fmt.Sprintf("Path=/a & Header=X-Tenant,t%d", i))
	}
	warnings := numberedTable(t, append(routes, routes[2*maxRivals])...).Shadows(namesKey)
	if len(warnings) != 1 || !strings.Contains(warnings[0].Message, fmt.Sprintf(`goes to "r%d"`, 2*maxRivals)) {
		t.Error(warnings)
	}
}

func largeTable(b *testing.B, count int, form string) *Table {
	routes := make([]string, count)
	for i := range routes {
		routes[i] = fmt.Sprintf(form, i)
	}
	return numberedTable(b, routes...)
}

func BenchmarkShadowsAmong100000Routes(b *testing.B) {
	for name, form := range map[string]string{"paths": "Path=/s%d/**", "hosts": "Host=h%d.org", "headers": "Path=/a/** & Header=X-Tenant,t%d"} {
		b.Run(name, func(b *testing.B) {
			table := largeTable(b, 100_000, form)
			for b.Loop() {
				_ = table.Shadows(namesKey)
			}
		})
	}
}

func BenchmarkExplainAmong10000Routes(b *testing.B) {
	table := largeTable(b, 10_000, "Path=/api/s%d/** & Method=GET")
	var x chain.Exchange
	for b.Loop() {
		sample{method: "GET", path: "/api/s9999/a"}.fill(&x)
		table.Misses(&x, table.Explain(&x, nil).Route)
	}
}
