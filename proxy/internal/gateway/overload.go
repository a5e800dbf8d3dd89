package gateway

import (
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

	// The shares of the memory limit at which the pressure rises.
	highPercent, criticalPercent = 65, 80
	// garbagePercent more may be in use before a collection is forced to find out.
	garbagePercent = 8
	// A measurement is due whenever work for 1/measureSteps of the limit has been admitted.
	measureSteps = 256
	// Work for 1/alwaysAdmitted of the limit always passes, so that memory which clients do not hold cannot stop all traffic.
	alwaysAdmitted = 64
	// The budget keeps 1/leastBudgetShare of its size, however short memory is.
	leastBudgetShare = 8
	// The bounds of the time between the collections that look for the end of an overload.
	recheckPause, maxRecheckPause = 100 * time.Millisecond, 5 * time.Second
)

// pressure says how near the process is to its memory limit.
type pressure = int32

const (
	noPressure       pressure = iota
	highPressure              // uploads and large heads are refused, which leaves room for other requests
	criticalPressure          // all new work is refused
)

func pressureAt(neededPercent int64) pressure {
	switch {
	case neededPercent >= criticalPercent:
		return criticalPressure
	case neededPercent >= highPercent:
		return highPressure
	}
	return noPressure
}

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
	pressure   atomic.Int32
	refused    atomic.Uint64
	active     atomic.Int64 // the cost of the work in progress
	unmeasured atomic.Int64 // the cost of the work admitted since the last measurement

	mu sync.Mutex
	// settled is the least that active has been for workSettles. Mark is its next value.
	settled, mark int64
	markedAt      time.Time
	bufferMemory  int64       // the budget's limit while there is room for it
	refitting     *time.Timer // runs while there is not

	turns sync.Mutex // see paceHTTP2
}

// admit reports whether work may begin that is refused from the given pressure on. If so, release
// must follow with the same cost.
func (o *overloadGuard) admit(cost int64, refusedAt pressure) bool {
	if cost > 0 {
		o.expect(cost)
	}
	if o.pressure.Load() >= refusedAt && o.active.Load() >= o.limit.Load()/alwaysAdmitted {
		o.refused.Add(1)
		return false
	}
	if cost > 0 {
		o.active.Add(cost)
	}
	return true
}

// expect notes memory that is about to be taken, and measures if that is due.
func (o *overloadGuard) expect(cost int64) {
	measureWhenDue(&o.mu, &o.unmeasured, cost, o.limit.Load()/measureSteps, o.measure)
}

// measureWhenDue adds a cost to what is unmeasured, and once that reaches the step, calls measure
// under the lock. Measure must clear it.
func measureWhenDue(mu *sync.Mutex, unmeasured *atomic.Int64, cost, step int64, measure func()) {
	if unmeasured.Add(cost) < step {
		return
	}
	mu.Lock()
	defer mu.Unlock()
	// A measurement that came first has cleared this cost without seeing it. A burst would pass that way.
	if unmeasured.Load() >= step || unmeasured.Add(cost) >= step {
		measure()
	}
}

func (o *overloadGuard) release(cost int64) {
	if cost > 0 {
		o.active.Add(-cost)
	}
}

// measure raises the pressure. Other new work waits while it collects garbage, so that a burst cannot
// outrun it. The caller holds o.mu.
func (o *overloadGuard) measure() {
	defer o.unmeasured.Store(0)
	defer o.fitBudget()
	current := o.pressure.Load()
	if current == criticalPressure || pressureAt(o.neededPercent()-garbagePercent) <= current {
		return
	}
	var next pressure
	for range 2 { // a sync.Pool lets go at the second collection
		runtime.GC()
		next = pressureAt(o.neededPercent())
		if next <= current {
			return
		}
	}
	o.pressure.Store(next)
	if current == noPressure {
		go o.relieve()
	}
}

// setLimits sets the process's memory limit, and the budget within it.
func (o *overloadGuard) setLimits(memory, bufferMemory int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.limit.Store(memory)
	o.bufferMemory = bufferMemory
	o.fitBudget()
}

// fitBudget lowers the budget to what the rest of the process leaves for it. The caller holds o.mu.
func (o *overloadGuard) fitBudget() {
	budget := &o.gateway.budget
	buffered, _, _ := budget.Usage()
	// A buffer takes as much again until Go has collected the one before it.
	room := (percent(o.limit.Load(), criticalPercent) - o.needed()) / 2
	fitting := min(max(buffered+room, o.bufferMemory/leastBudgetShare), o.bufferMemory)
	budget.SetLimit(fitting)
	if fitting < o.bufferMemory && o.refitting == nil && !o.gateway.draining.Load() {
		o.refitting = time.AfterFunc(workSettles, o.refit)
	}
}

func (o *overloadGuard) refit() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.refitting = nil
	o.fitBudget()
}

func (o *overloadGuard) neededPercent() int64 { return o.needed() * 100 / o.limit.Load() }

// needed is the process's memory once recent work has allocated its part. The caller holds o.mu.
func (o *overloadGuard) needed() int64 {
	active := o.active.Load()
	if now := time.Now(); now.Sub(o.markedAt) >= workSettles {
		o.settled = o.mark
		o.mark = active
		o.markedAt = now
	}
	o.settled = min(o.settled, active)
	o.mark = min(o.mark, active)

	_, inUse := runtimeMemory()
	unsettled := active - o.settled
	return unsettled + o.gateway.sockets.needed(inUse, unsettled/workCost)
}

// relieve collects garbage and closes idle connections until the pressure is gone.
func (o *overloadGuard) relieve() {
	const evictedShare, pauseFactor = 8, 10 // the factor bounds the collections' share of CPU
	g := o.gateway
	g.trouble.warn("the process is near its memory limit; refusing new work", "limit", o.limit.Load())
	for pause := recheckPause; ; {
		time.Sleep(pause)
		start := time.Now()
		if o.recheck() == noPressure {
			return
		}
		pause = min(max(recheckPause, pauseFactor*time.Since(start)), maxRecheckPause)
		for range g.connections.Load()/evictedShare + 1 {
			if !g.evictIdle(nil, start.Add(-longIdle)) {
				break
			}
		}
	}
}

// recheck sets the pressure anew. A gateway without connections has none to refuse.
func (o *overloadGuard) recheck() pressure {
	runtime.GC()
	o.mu.Lock()
	defer o.mu.Unlock()
	next := noPressure
	if o.gateway.connections.Load() > 0 {
		next = pressureAt(o.neededPercent())
	}
	o.pressure.Store(next)
	return next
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
