package router

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"sluice/conf"
)

func TestATableThatSharesAnIndexAgreesWithAScan(t *testing.T) {
	random, table := rand.New(rand.NewPCG(6, 6)), tableOf(t)
	made, shared, fresh := 0, 0, 0
	newRoute := func() *Route {
		made++
		predicates := conf.Specs(fmt.Sprintf([]string{"Path=/s%d/**", "Path=/s%d/x", "Path=/*/y%d", "Host=h%d.org"}[random.IntN(4)], random.IntN(150)))
		route, faults := table.CompileRoute(&conf.Route{ID: fmt.Sprint("r", made), Predicates: predicates})
		if len(faults) > 0 {
			t.Fatal(faults)
		}
		return route
	}
	var routes []*Route
	for step := range 600 {
		for range []int{1, 1, 1, 2, 5, 40}[random.IntN(6)] {
			at := random.IntN(max(len(routes), 1))
			switch action := random.IntN(4); {
			case len(routes) < 400 || action == 0:
				routes = slices.Insert(routes, at, newRoute())
			case action == 1:
				routes = slices.Delete(routes, at, at+1)
			case action == 2:
				routes[at] = newRoute()
			default:
				other := random.IntN(len(routes))
				routes[at], routes[other] = routes[other], routes[at]
			}
		}
		earlier := table
		if table = table.WithRoutes(routes); table.base == earlier.base {
			shared++
		} else {
			fresh++
		}
		for _, each := range []*Table{table, earlier} { // requests may still be using the earlier one
			for range 5 {
				text := fmt.Sprintf("GET /s%d/%s\nHost: h%d.org", random.IntN(150), []string{"x", "y7", "y80"}[random.IntN(3)], random.IntN(600))
				if got, want := verdict(each, request(text)), scanned(t, each, text); got != want {
					t.Fatalf("step %d, %q: the index gives %s, a scan %s", step, text, got, want)
				}
			}
		}
	}
	if shared < 300 || fresh < 5 {
		t.Errorf("%d tables shared an index and %d made one; the test needs both", shared, fresh)
	}
}

func scanned(t *testing.T, table *Table, text string) string {
	r := newRequest(request(text))
	defer r.release()
	r.readPath(r.Request.Path)
	for rank, route := range table.Routes {
		if route.Rank != rank {
			t.Fatalf("the route at %d has the rank %d", rank, route.Rank)
		}
		if r.satisfies(route.predicates) {
			return route.Definition.ID
		}
	}
	return "404"
}

func TestIgnoredPathsBeatEveryRouteInBothReadings(t *testing.T) {
	table, err := compileText("ignored_paths = ['/**/admin/**', '/a/{id}/secret']\n" + routesText("order = -5\npredicates = ['Path=/a/**']", ""))
	if err != nil {
		t.Fatal(err)
	}
	for _, each := range []*Table{table, table.WithRoutes(table.Routes)} {
		for path, want := range map[string]string{
			"/a/admin": "404", "/a/admin/x": "404", "/b//admin/": "404", "/a/%61dmin": "404", "/a/admin;v=1/x": "404",
			"/a%2Fadmin": "404", "/a/admin%2fx": "404", "/a/1%2F2/secret": "404", "/a/1/secret/": "404",
			"/a/administer": "0", "/a/1/2/secret": "0", "/b/x%2Fy": "1",
		} {
			if got := verdict(each, request("GET "+path)); got != want {
				t.Errorf("%s: got %s, want %s", path, got, want)
			}
		}
	}
	if _, err := compileText("\nignored_paths = ['admin/**']"); err == nil || err.Error() != `t.toml:2: Path: patterns: "admin/**" must start with /` {
		t.Errorf("got %v", err)
	}
}
