// Package stats counts requests, and writes metrics in Prometheus's text format.
//
// Requests are counted in cells of their own shard, so that cores never wait for each other;
// VictoriaMetrics/metrics writes the sums.
package stats

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/VictoriaMetrics/metrics"
)

// bounds are the upper ends of the latency buckets.
var bounds = [...]time.Duration{
	250 * time.Microsecond, 500 * time.Microsecond, time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond,
	500 * time.Millisecond, time.Second, 2500 * time.Millisecond, 5 * time.Second, 10 * time.Second, 30 * time.Second,
}

// Route holds the figures of one route. It takes next to no memory until it has a request.
type Route struct {
	shards int
	cells  atomic.Pointer[[]atomic.Pointer[cell]]
}

// cell is one shard's figures for one status. A shard's cells form a list.
type cell struct {
	status  int
	next    *cell
	micros  atomic.Uint64
	buckets [len(bounds) + 1]atomic.Uint64
	grpc    atomic.Pointer[[len(grpcStatuses)]atomic.Uint64] // It is made on first use.
}

// Count notes a finished request.
func (r *Route) Count(shard, status int, took time.Duration) {
	bucket := 0
	for bucket < len(bounds) && took > bounds[bucket] {
		bucket++
	}
	c := r.cell(shard, status)
	c.buckets[bucket].Add(1)
	c.micros.Add(uint64(max(took.Microseconds(), 0)))
}

func (r *Route) cell(shard, status int) *cell {
	if r.cells.Load() == nil {
		lists := make([]atomic.Pointer[cell], r.shards)
		r.cells.CompareAndSwap(nil, &lists)
	}
	list := &(*r.cells.Load())[shard]
	for {
		first := list.Load()
		for c := first; c != nil; c = c.next {
			if c.status == status {
				return c
			}
		}
		list.CompareAndSwap(first, &cell{status: status, next: first})
	}
}

// Routes keeps each route's figures across reloads.
type Routes struct {
	shards int

	mu   sync.Mutex
	byID map[string]*Route // changed in place, so it is read only under mu

	reading sync.Mutex
	used    []namedRoute // the readers' buffer, guarded by reading
}

type namedRoute struct {
	id    string
	route *Route
}

// NewRoutes returns an empty set.
func NewRoutes(shards int) *Routes { return &Routes{shards: shards} }

// Keep returns the figures for each id, and forgets all others.
func (s *Routes) Keep(ids []string) []*Route {
	s.mu.Lock()
	defer s.mu.Unlock()
	kept, routes := make(map[string]*Route, len(ids)), make([]*Route, len(ids))
	for i, id := range ids {
		if routes[i] = s.byID[id]; routes[i] == nil {
			routes[i] = &Route{shards: s.shards}
		}
		kept[id] = routes[i]
	}
	s.byID = kept
	return routes
}

// Replace is Keep for a small change: it forgets the removed ids, unless they are added again.
func (s *Routes) Replace(removed, added []string) []*Route {
	s.mu.Lock()
	defer s.mu.Unlock()
	routes := make([]*Route, len(added))
	for i, id := range added {
		routes[i] = cmp.Or(s.byID[id], &Route{shards: s.shards})
	}
	for _, id := range removed {
		delete(s.byID, id)
	}
	for i, id := range added {
		s.byID[id] = routes[i]
	}
	return routes
}

// eachUsed visits the routes that have had a request. It works on a copy of the list, so that a
// route write does not wait for a reader.
func (s *Routes) eachUsed(visit func(id string, route *Route)) {
	s.reading.Lock()
	defer s.reading.Unlock()
	used := s.used[:0]
	s.mu.Lock()
	for id, route := range s.byID {
		if route.cells.Load() != nil {
			used = append(used, namedRoute{id, route})
		}
	}
	s.mu.Unlock()
	for _, entry := range used {
		visit(entry.id, entry.route)
	}
	clear(used)
	s.used = used
}

type totals struct {
	label    string
	byStatus map[int]uint64
	buckets  [len(bounds) + 1]uint64
	micros   uint64
	grpc     [len(grpcStatuses)]uint64
}

func (s *Routes) totals() (all []totals) {
	s.eachUsed(func(id string, route *Route) {
		lists := route.cells.Load()
		t := totals{label: Label("route", id), byStatus: map[int]uint64{}}
		for shard := range *lists {
			for c := (*lists)[shard].Load(); c != nil; c = c.next {
				t.micros += c.micros.Load()
				t.addGRPC(c)
				for i := range c.buckets {
					count := c.buckets[i].Load()
					t.buckets[i] += count
					t.byStatus[c.status] += count
				}
			}
		}
		all = append(all, t)
	})
	slices.SortFunc(all, func(a, b totals) int { return strings.Compare(a.label, b.label) })
	return all
}

// Write writes the figures of the routes that have had a request.
func (s *Routes) Write(w io.Writer) {
	all := s.totals()
	for _, t := range all {
		for _, status := range slices.Sorted(maps.Keys(t.byStatus)) {
			metrics.WriteCounterUint64(w, fmt.Sprintf(`sluice_requests_total{%s,status="%d"}`, t.label, status), t.byStatus[status])
		}
	}
	writeGRPC(w, all)
	const latency = "sluice_request_duration_seconds"
	for _, t := range all {
		var count uint64
		for i, inBucket := range t.buckets {
			upTo := "+Inf"
			if i < len(bounds) {
				upTo = strconv.FormatFloat(bounds[i].Seconds(), 'f', -1, 64)
			}
			count += inBucket
			metrics.WriteCounterUint64(w, fmt.Sprintf(`%s_bucket{%s,le="%s"}`, latency, t.label, upTo), count)
		}
		metrics.WriteCounterFloat64(w, latency+"_sum{"+t.label+"}", float64(t.micros)/1e6)
		metrics.WriteCounterUint64(w, latency+"_count{"+t.label+"}", count)
	}
}

var labelEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// Label returns name="value", with the value escaped.
func Label(name, value string) string {
	return name + `="` + labelEscaper.Replace(strings.ToValidUTF8(value, "\ufffd")) + `"`
}
