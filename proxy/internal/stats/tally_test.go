package stats

import (
	"testing"
	"time"
)

func tallyOf(count func(*Route)) (tally Tally) {
	routes := NewRoutes(2)
	count(routes.Keep([]string{"used", "unused"})[0])
	routes.Visit(func(_ string, _ *Route, one Tally) { tally.Add(one) })
	return tally
}

func TestTallySumsShardsAndStatuses(t *testing.T) {
	tally := tallyOf(func(r *Route) {
		for i, status := range []int{101, 200, 399, 400, 499, 500, 503, 599} {
			r.Count(i%2, status, time.Duration(i)*time.Millisecond)
		}
	})
	if tally.Requests() != 8 || tally.ClientErrors != 2 || tally.ServerErrors != 3 {
		t.Errorf("got %+v", tally)
	}
}

func TestQuantile(t *testing.T) {
	tally := tallyOf(func(r *Route) {
		for took, count := range map[time.Duration]int{7 * time.Millisecond: 80, 70 * time.Millisecond: 16, time.Hour: 4} {
			for range count {
				r.Count(0, 200, took)
			}
		}
	})
	for share, want := range map[float64]time.Duration{
		0.4: 7500 * time.Microsecond, 0.8: 10 * time.Millisecond, 0.88: 75 * time.Millisecond, 0.99: 30 * time.Second,
	} {
		if got := tally.Quantile(share).Round(time.Microsecond); got != want {
			t.Errorf("%v: got %v, want %v", share, got, want)
		}
	}
	if got := new(Tally).Quantile(0.5); got != 0 {
		t.Errorf("of nothing: %v", got)
	}
}
