package gateway

import (
	"bytes"
	"errors"
	"net/http"
	"runtime"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"

	"sluice/chain"
)

const (
	// workCost is about how much a connection that wakes, an upload or an HTTP/2 stream goes on to allocate.
	workCost = 64 << 10
	// workSettles is how long that takes. From then on the measurement includes it.
	workSettles = time.Second

	// With more than collectPercent of the memory limit needed, garbage is collected at once. If that
	// leaves more than refusePercent, new work is refused.
	collectPercent, refusePercent = 85, 75
	// A measurement is due whenever work for 1/measureSteps of the limit has been admitted.
	measureSteps = 256
	// Work for 1/alwaysAdmitted of the limit always passes, so that memory which clients do not hold cannot stop all traffic.
	alwaysAdmitted = 64
	// recheckPause is the least time between the collections that look for the end of an overload.
	recheckPause = 100 * time.Millisecond
)

var (
	errOverloaded = retryLater(errors.New("the process is near its memory limit"))
	errNoMemory   = retryLater(chain.ErrNoMemory)
)

func retryLater(cause error) error {
	header := new(chain.Header)
	header.Add("Retry-After", []byte("1"))
	return &chain.Failure{Status: http.StatusServiceUnavailable, Cause: cause, Header: header}
}

// overloadGuard refuses new work while the process is near its memory limit. It measures the
// runtime's memory, so it covers what the budget does not: stacks, heads, TLS and copy buffers.
type overloadGuard struct {
	gateway    *Gateway
	limit      atomic.Int64
	overloaded atomic.Bool
	refused    atomic.Uint64
	active     atomic.Int64 // the cost of the work in progress
	unmeasured atomic.Int64 // the cost of the work admitted since the last measurement

	mu sync.Mutex
	// settled is the least that active has been for workSettles. Mark is its next value.
	settled, mark int64
	markedAt      time.Time
}

// admit reports whether work may begin. If so, release must follow with the same cost.
func (o *overloadGuard) admit(cost int64) bool {
	if cost > 0 && o.unmeasured.Add(cost) >= o.limit.Load()/measureSteps {
		o.measure()
	}
	if o.overloaded.Load() && o.active.Load() >= o.limit.Load()/alwaysAdmitted {
		o.refused.Add(1)
		return false
	}
	if cost > 0 {
		o.active.Add(cost)
	}
	return true
}

func (o *overloadGuard) release(cost int64) {
	if cost > 0 {
		o.active.Add(-cost)
	}
}

// measure makes other new work wait while it collects garbage, so that a burst cannot outrun it.
func (o *overloadGuard) measure() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.unmeasured.Load() < o.limit.Load()/measureSteps {
		return
	}
	defer o.unmeasured.Store(0)
	if o.overloaded.Load() || !o.needsMore(collectPercent) {
		return
	}
	for range 2 { // a sync.Pool lets go at the second collection
		runtime.GC()
		if !o.needsMore(refusePercent) {
			return
		}
	}
	o.overloaded.Store(true)
	go o.relieve()
}

// needsMore reports whether the process needs more than a share of its limit, once recent work has
// allocated its part and the budget is full. The caller holds o.mu.
func (o *overloadGuard) needsMore(share int64) bool {
	active := o.active.Load()
	if now := time.Now(); now.Sub(o.markedAt) >= workSettles {
		o.settled = o.mark
		o.mark = active
		o.markedAt = now
	}
	o.settled = min(o.settled, active)
	o.mark = min(o.mark, active)

	_, inUse := runtimeMemory()
	buffered, budget, _ := o.gateway.budget.Usage()
	return inUse+(active-o.settled)+max(budget-buffered, 0) > percent(o.limit.Load(), share)
}

// relieve closes idle connections and collects garbage until the overload is over.
func (o *overloadGuard) relieve() {
	const evictedShare, pauseFactor = 16, 5 // the factor bounds the collections' share of CPU
	g := o.gateway
	defer o.overloaded.Store(false)
	g.trouble.warn("the process is near its memory limit; refusing new requests", "limit", o.limit.Load())
	for pause := recheckPause; !g.draining.Load(); {
		time.Sleep(pause)
		start := time.Now()
		runtime.GC()
		pause = max(recheckPause, pauseFactor*time.Since(start))

		o.mu.Lock()
		over := o.needsMore(refusePercent)
		o.mu.Unlock()
		if !over {
			return
		}
		for range g.connections.Load()/evictedShare + 1 {
			if !g.evictIdle(nil) {
				break
			}
		}
	}
}

// runtimeMemory returns what Go's runtime has mapped, and how much of that is in use or not yet collected.
func runtimeMemory() (mapped, inUse int64) {
	samples := []metrics.Sample{
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
	}
	metrics.Read(samples)
	mapped = int64(samples[0].Value.Uint64())
	return mapped, mapped - int64(samples[1].Value.Uint64()+samples[2].Value.Uint64())
}

// headCost is about what parsing a head allocates. An ordinary one is part of its connection's cost.
func headCost(head []byte) int64 {
	const ordinaryHead, copies, perField = 2 << 10, 4, 128
	if len(head) <= ordinaryHead {
		return 0
	}
	return int64(copies*len(head) + perField*bytes.Count(head, []byte("\n")))
}

// charge admits more work for the request in progress.
func (s *session) charge(cost int64) bool {
	if !s.gateway.overload.admit(cost) {
		return false
	}
	s.charged += cost
	return true
}

func (s *session) releaseCharged() {
	s.gateway.overload.release(s.charged)
	s.charged = 0
}
