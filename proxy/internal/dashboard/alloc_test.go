//go:build !race

package dashboard

import (
	"testing"

	"sluice/proxy/internal/stats"
)

func TestSamplingAllocatesNothing(t *testing.T) {
	figures := stats.NewRoutes(1)
	h, route := newHistory(figures), figures.Keep([]string{"busy", "idle"})[0]
	if allocations := testing.AllocsPerRun(2*markEvery, func() {
		count(route, 200, 1)
		h.tick(1)
	}); allocations != 0 {
		t.Errorf("%v allocations a sample", allocations)
	}
}
