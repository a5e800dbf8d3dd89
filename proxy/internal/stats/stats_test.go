package stats

import (
	"fmt"
	"testing"
)

func TestAWriteDuringAVisitNeitherWaitsNorChangesIt(t *testing.T) {
	figures, ids := NewRoutes(1), []string{"a", "b", "c"}
	for _, route := range figures.Keep(ids) {
		route.Count(0, 200, 0)
	}
	visited := map[string]uint64{}
	figures.Visit(func(id string, _ *Route, tally Tally) {
		visited[id] = tally.Requests()
		figures.Replace(ids, []string{"new"})[0].Count(0, 200, 0)
	})
	if got := fmt.Sprint(visited); got != "map[a:1 b:1 c:1]" {
		t.Errorf("got %s", got)
	}
}
