package dashboard

import (
	"sync"
	"time"

	"sluice/proxy/internal/stats"
)

const (
	interval = 2 * time.Second
	kept     = int(time.Hour / interval)
	// markEvery is in samples. A route's recent figures reach back over one to two such spans.
	markEvery = 15
)

// history samples the gateway's counters, so that a page that opens after an incident still shows it.
// Once each route has had a request, sampling allocates nothing.
type history struct {
	figures *stats.Routes

	mu      sync.Mutex
	samples [kept]sample // a ring
	taken   int
	last    time.Time
	marked  [2]time.Time // the older one first
	routes  map[string]*track
}

// sample is the requests that ended in a span of time.
type sample struct {
	stats.Tally
	from, to time.Time
}

// track is a route's counters at the last sample and at the two marks.
type track struct {
	route  *stats.Route
	seen   int
	last   stats.Tally
	marked [2]stats.Tally
}

func newHistory(figures *stats.Routes) *history {
	now := time.Now()
	return &history{figures: figures, last: now, marked: [2]time.Time{now, now}, routes: map[string]*track{}}
}

func (h *history) record(wanted func() bool) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for wanted() {
		<-ticker.C
		h.take(time.Now())
	}
}

// take adds up what each route has gained, since a sum of the counters would fall when one is removed.
func (h *history) take(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	next := &h.samples[h.taken%kept]
	*next = sample{from: h.last, to: now}
	h.taken, h.last = h.taken+1, now
	h.figures.Visit(func(id string, route *stats.Route, tally stats.Tally) {
		t := h.routes[id]
		if t == nil || t.route != route {
			t = &track{route: route}
			h.routes[id] = t
		}
		next.Add(tally.Since(t.last))
		t.last, t.seen = tally, h.taken
	})
	marking := h.taken%markEvery == 0
	if marking {
		h.marked = [2]time.Time{h.marked[1], now}
	}
	for id, t := range h.routes {
		if t.seen != h.taken {
			delete(h.routes, id)
		} else if marking {
			t.marked = [2]stats.Tally{t.marked[1], t.last}
		}
	}
}

// spans returns the newest samples, oldest first, summed in groups. A group keeps its samples from
// one call to the next, so a chart's past does not waver.
func (h *history) spans(samples, group int) (spans []sample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	first := (max(h.taken-min(samples, kept), 0) + group - 1) / group * group
	for i := first; i < h.taken; i++ {
		if i%group == 0 {
			spans = append(spans, sample{})
		}
		spans[len(spans)-1].extend(&h.samples[i%kept])
	}
	return spans
}

// latest returns the sum of the newest samples.
func (h *history) latest(samples int) (sum sample) {
	for _, one := range h.spans(samples, 1) {
		sum.extend(&one)
	}
	return sum
}

func (s *sample) extend(next *sample) {
	if s.from.IsZero() {
		s.from = next.from
	}
	s.to = next.to
	s.Add(next.Tally)
}

// recent visits the routes that have had a request of late, and returns how far back that reaches.
func (h *history) recent(visit func(id string, recent sample)) time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	for id, t := range h.routes {
		if t.last != t.marked[0] {
			visit(id, sample{t.last.Since(t.marked[0]), h.marked[0], h.last})
		}
	}
	return h.last.Sub(h.marked[0])
}

// recentOf is empty for a route without requests.
func (h *history) recentOf(id string) (recent sample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if recent.from, recent.to = h.marked[0], h.last; h.routes[id] != nil {
		recent.Tally = h.routes[id].last.Since(h.routes[id].marked[0])
	}
	return recent
}
