//go:build !race

package router

import (
	"slices"
	"testing"

	"sluice/conf"
)

func TestMatchingInAChangedTableAllocatesNothing(t *testing.T) {
	table, err := compileText("ignored_paths = ['/**/admin/**']\n" + routesText("predicates = ['Path=/a/**']", "predicates = ['Path=/a/b']"))
	if err != nil {
		t.Fatal(err)
	}
	added, _ := table.CompileRoute(&conf.Route{ID: "added", Predicates: conf.Specs("Path=/a/*", "Method=PUT")})
	table, x := table.WithRoutes(slices.Concat([]*Route{added}, table.Routes[1:])), request("GET /a/b")
	if count := testing.AllocsPerRun(100, func() { _, _ = table.Match(x) }); count > 0 || x.RouteID != "1" {
		t.Errorf("%v allocations, and the route %q", count, x.RouteID)
	}
}
