package dashboard

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"sluice/proxy/internal/stats"
)

func count(route *stats.Route, status, times int) {
	for range times {
		route.Count(0, status, time.Millisecond)
	}
}

func (h *history) tick(times int) {
	for range times {
		h.take(h.last.Add(interval))
	}
}

func requestsOf(spans []sample) (counts []uint64) {
	for _, span := range spans {
		counts = append(counts, span.Requests())
	}
	return counts
}

func trafficOf(t *testing.T, h *history, shown string) *traffic {
	t.Helper()
	got, err := (&Dashboard{history: h}).traffic(httptest.NewRequest(http.MethodGet, "/?range="+shown, nil))
	if err != nil {
		t.Fatal(err)
	}
	return got
}

func TestTrafficDoesNotFallWhenRoutesComeAndGo(t *testing.T) {
	figures := stats.NewRoutes(1)
	h, routes := newHistory(figures), figures.Keep([]string{"a", "b"})
	count(routes[0], 200, 100)
	count(routes[1], 200, 10)
	h.tick(1)
	figures.Keep([]string{"b"})
	routes = figures.Keep([]string{"a", "b"}) // a is back between two samples, and counts from nothing
	count(routes[0], 200, 2)
	count(routes[1], 200, 1)
	h.tick(1)
	count(figures.Keep([]string{"b"})[0], 200, 5)
	h.tick(1)
	if got := requestsOf(h.spans(10, 1)); !slices.Equal(got, []uint64{110, 3, 5}) || len(h.routes) != 1 {
		t.Errorf("got %v, and %d routes are tracked", got, len(h.routes))
	}
}

func TestSpansKeepTheirSamplesPastTheEndOfTheRing(t *testing.T) {
	figures := stats.NewRoutes(1)
	h, route := newHistory(figures), figures.Keep([]string{"a"})[0]
	h.tick(kept - 3)
	for i := range 7 {
		count(route, 200, 1<<i)
		h.tick(1)
	}
	if got := requestsOf(h.spans(8, 3)); !slices.Equal(got, []uint64{1 + 2 + 4, 8 + 16 + 32, 64}) {
		t.Errorf("got %v", got)
	}
	for name, shown := range ranges {
		points := trafficOf(t, h, name).Points
		if want := int(shown.length / shown.step); len(points) < want || len(points) > want+1 || points[0].Seconds != shown.step.Seconds() {
			t.Errorf("%s: %d points, the first of %v s", name, len(points), points[0].Seconds)
		}
	}
	h.take(h.last.Add(10 * time.Minute))
	if points := trafficOf(t, h, "1m").Points; len(points) != 1 || points[0].Seconds != 600 {
		t.Errorf("after a pause: %v", points)
	}
}

func TestLeadersAreThoseOfTheLastMinute(t *testing.T) {
	figures, ids := stats.NewRoutes(1), make([]string, 20)
	for i := range ids {
		ids[i] = fmt.Sprint("r", i)
	}
	h := newHistory(figures)
	for i, route := range figures.Keep(ids) {
		count(route, 200, i)
		count(route, 503, rank(i == 3))
	}
	leaders := func() string {
		got, text := trafficOf(t, h, "1m"), ""
		for _, route := range slices.Concat(got.Busiest, got.Failing) {
			text += fmt.Sprintf("%s:%d ", route.ID, route.Load.Requests)
		}
		return fmt.Sprint(text, "in ", got.RecentSeconds)
	}
	h.tick(2*markEvery - 1)
	if got, want := leaders(), "r19:19 r18:18 r17:17 r16:16 r15:15 r14:14 r13:13 r12:12 r3:4 in 58"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if h.tick(1); leaders() != "in 30" {
		t.Errorf("a minute later: %s", leaders())
	}
}

func TestRecordingEndsWithTheGateway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // which fails if the goroutine stays
		var closed atomic.Bool
		h := newHistory(stats.NewRoutes(1))
		go h.record(func() bool { return !closed.Load() })
		time.Sleep(5*interval + time.Second)
		if got := len(h.spans(kept, 1)); got != 5 {
			t.Errorf("%d samples", got)
		}
		closed.Store(true)
		time.Sleep(interval)
	})
}
