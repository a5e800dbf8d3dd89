package stats

import "time"

// Tally counts finished requests. It is a plain value, to add and subtract.
type Tally struct {
	ClientErrors, ServerErrors uint64 // 4xx, and 5xx or above

	buckets [len(bounds) + 1]uint64
}

// Requests is the number of all of them.
func (t *Tally) Requests() (sum uint64) {
	for _, count := range t.buckets {
		sum += count
	}
	return sum
}

// Add counts the requests of another.
func (t *Tally) Add(other Tally) {
	t.ClientErrors += other.ClientErrors
	t.ServerErrors += other.ServerErrors
	for i := range t.buckets {
		t.buckets[i] += other.buckets[i]
	}
}

// Since returns what came after an earlier state of the same tally.
func (t *Tally) Since(earlier Tally) Tally {
	later := *t
	later.ClientErrors -= earlier.ClientErrors
	later.ServerErrors -= earlier.ServerErrors
	for i := range later.buckets {
		later.buckets[i] -= earlier.buckets[i]
	}
	return later
}

// Quantile estimates the time within which that share of the requests ended, as Prometheus's
// histogram_quantile does: evenly within a bucket, and never above the last bound.
func (t *Tally) Quantile(share float64) time.Duration {
	rank, lower := share*float64(t.Requests()), time.Duration(0)
	if rank == 0 {
		return 0
	}
	for i, upper := range bounds {
		count := float64(t.buckets[i])
		if rank <= count {
			return lower + time.Duration(float64(upper-lower)*rank/count)
		}
		rank, lower = rank-count, upper
	}
	return lower
}

// Visit gives the tally of each route that has had a request. A route that was removed and came
// back counts from nothing, as another *Route.
func (s *Routes) Visit(visit func(id string, route *Route, tally Tally)) {
	s.eachUsed(func(id string, route *Route) {
		var tally Tally
		lists := *route.cells.Load()
		for shard := range lists {
			tally.addCells(lists[shard].Load())
		}
		visit(id, route, tally)
	})
}

func (t *Tally) addCells(c *cell) {
	for ; c != nil; c = c.next {
		var sum uint64
		for i := range c.buckets {
			count := c.buckets[i].Load()
			t.buckets[i] += count
			sum += count
		}
		if c.status >= 500 {
			t.ServerErrors += sum
		} else if c.status >= 400 {
			t.ClientErrors += sum
		}
	}
}
