// Package overload keeps the process within its memory limit.
package overload

import (
	"runtime"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/logthrottle"
)

const (
	// WorkCost is about how much a connection that wakes, an upload or an HTTP/2 stream goes on to allocate.
	WorkCost = 64 << 10
	// workSettles is how long that takes. From then on the measurement includes it.
	workSettles = time.Second

	// 1/garbageShare of Go's memory is taken for garbage, before a collection is forced to find out.
	garbageShare = 9
	// A measurement is due whenever work for 1/measureSteps of the limit has been admitted.
	measureSteps = 256
	// Work for 1/alwaysAdmitted of the limit always passes, so that memory which clients do not hold cannot stop all traffic.
	alwaysAdmitted = 64
	// The budget keeps 1/leastBudgetShare of its size, however short memory is.
	leastBudgetShare = 8
	// The bounds of the time between the collections that look for the end of an overload.
	recheckPause, maxRecheckPause = 100 * time.Millisecond, 5 * time.Second
)

// Clients are the connections that a Guard protects.
type Clients interface {
	Count() int64
	Draining() bool
	// EvictLongIdle closes one that has been idle for a while, and reports whether there was one.
	EvictLongIdle() bool
}

// Guard refuses new work while the process is near its memory limit. It measures the runtime's
// memory, so it covers what the Budget does not: stacks, headers, TLS and copy buffers.
type Guard struct {
	// Budget is for buffers whose size a peer chooses.
	Budget  chain.Budget
	Trimmer Trimmer
	// Clients must be set before SetLimits.
	Clients Clients

	log        *logthrottle.Logger
	sockets    socketGuard
	limit      atomic.Int64
	pressure   atomic.Int32
	refused    atomic.Uint64
	active     atomic.Int64 // The cost of the work in progress.
	awaited    atomic.Int64 // The responses that have yet to begin.
	unmeasured atomic.Int64 // The cost of the work admitted since the last measurement.

	mu sync.Mutex
	// Settled is the least that active has been for workSettles. Mark is its next value.
	settled, mark int64
	markedAt      time.Time
	bufferMemory  int64       // The budget's limit while there is room for it.
	refitting     *time.Timer // It runs while there is not.
}

// NewGuard returns a guard that also bounds the network's socket buffers, where a cgroup charges them.
func NewGuard(network Network, log *logthrottle.Logger) *Guard {
	g := &Guard{log: log}
	read := cgroupReader()
	if read != nil {
		disableHugePages()
	}
	g.sockets.start(g, network, read)
	return g
}

// Usage is a Guard's state.
type Usage struct {
	Limit, Work, SocketBytes int64
	AwaitedResponses         int64
	Refused, SocketResets    uint64
}

// Usage may measure the sockets.
func (g *Guard) Usage() Usage {
	cgroup, _ := g.sockets.current()
	return Usage{
		Limit: g.limit.Load(), Work: g.active.Load(), SocketBytes: cgroup.sockets, AwaitedResponses: g.awaited.Load(),
		Refused: g.refused.Load(), SocketResets: g.sockets.resets.Load(),
	}
}

// Pressure is that of the latest measurement.
func (g *Guard) Pressure() Pressure { return g.pressure.Load() }

// Impose sets the pressure, with enough work in progress for it to count until the result is called.
// It lets a test see the refusals without filling the memory.
func (g *Guard) Impose(pressure Pressure) (endWork func()) {
	const work = 1 << 40
	g.active.Add(work)
	g.pressure.Store(pressure)
	return func() { g.active.Add(-work) }
}

// AcceptPause is how long a listener is to wait before it takes the next connection.
func (g *Guard) AcceptPause() time.Duration { return g.sockets.acceptPause() }

// Admit reports whether work may begin that is refused from the given pressure on. If so, Release
// must follow with the same cost.
func (g *Guard) Admit(cost int64, refusedAt Pressure) bool {
	if cost > 0 {
		g.expect(cost)
	}
	if g.pressure.Load() >= refusedAt && g.active.Load() >= g.limit.Load()/alwaysAdmitted {
		g.refused.Add(1)
		return false
	}
	if cost > 0 {
		g.active.Add(cost)
	}
	return true
}

// expect notes memory that is about to be taken, and measures if that is due.
func (g *Guard) expect(cost int64) {
	measureWhenDue(&g.mu, &g.unmeasured, cost, g.limit.Load()/measureSteps, g.measure)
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

// Release ends work that was admitted.
func (g *Guard) Release(cost int64) {
	if cost > 0 {
		g.active.Add(-cost)
	}
}

// AwaitResponse keeps WorkCost free for a response's buffers until ResponseBegan, however late that is.
func (g *Guard) AwaitResponse() { g.awaited.Add(1) }

// ResponseBegan follows AwaitResponse, also if there will be no response.
func (g *Guard) ResponseBegan() { g.awaited.Add(-1) }

// measure raises the pressure. Other new work waits while it collects garbage, so that a burst cannot
// outrun it. The caller holds g.mu.
func (g *Guard) measure() {
	defer g.unmeasured.Store(0)
	defer g.fitBudget()
	current := g.pressure.Load()
	if current == CriticalPressure {
		return
	}
	garbagePercent := runtimeMemory().inUse / garbageShare * 100 / g.limit.Load()
	if pressureAt(g.neededPercent()-garbagePercent) <= current {
		return
	}
	var next Pressure
	for range 2 { // a sync.Pool lets go at the second collection
		runtime.GC()
		next = pressureAt(g.neededPercent())
		if next <= current {
			return
		}
	}
	g.pressure.Store(next)
	if current == NoPressure {
		go g.relieve()
	}
}

// SetLimits sets the process's memory limit, and the budget within it.
func (g *Guard) SetLimits(memory, bufferMemory int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.limit.Store(memory)
	g.bufferMemory = bufferMemory
	setSoftMemoryLimit(Percent(memory, softLimitPercent))
	g.sockets.reload()
	g.fitBudget()
}

// fitBudget lowers the budget to what the rest of the process leaves for it. The caller holds g.mu.
func (g *Guard) fitBudget() {
	budget := &g.Budget
	buffered, _, _ := budget.Usage()
	// A buffer takes as much again until Go has collected the one before it.
	room := (Percent(g.limit.Load(), criticalPercent) - g.needed()) / 2
	fitting := min(max(buffered+room, g.bufferMemory/leastBudgetShare), g.bufferMemory)
	budget.SetLimit(fitting)
	if fitting < g.bufferMemory && g.refitting == nil && !g.Clients.Draining() {
		g.refitting = time.AfterFunc(workSettles, g.refit)
	}
}

func (g *Guard) refit() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.refitting = nil
	g.fitBudget()
}

func (g *Guard) neededPercent() int64 { return g.needed() * 100 / g.limit.Load() }

// needed is the process's memory once recent work has allocated its part. The caller holds g.mu.
func (g *Guard) needed() int64 {
	active := g.active.Load()
	if now := time.Now(); now.Sub(g.markedAt) >= workSettles {
		g.settled = g.mark
		g.mark = active
		g.markedAt = now
	}
	g.settled = min(g.settled, active)
	g.mark = min(g.mark, active)

	inUse := runtimeMemory().inUse
	expected := max(active-g.settled, g.awaited.Load()*WorkCost)
	return expected + g.sockets.needed(inUse, expected/WorkCost)
}

// relieve collects garbage and closes idle connections until the pressure is gone.
func (g *Guard) relieve() {
	const evictedShare, pauseFactor = 8, 10 // the factor bounds the collections' share of CPU
	g.log.Warn("the process is near its memory limit; refusing new work", "limit", g.limit.Load())
	for pause := recheckPause; ; {
		time.Sleep(pause)
		start := time.Now()
		if g.recheck() == NoPressure {
			return
		}
		pause = min(max(recheckPause, pauseFactor*time.Since(start)), maxRecheckPause)
		for range g.Clients.Count()/evictedShare + 1 {
			if !g.Clients.EvictLongIdle() {
				break
			}
		}
	}
}

// recheck sets the pressure anew. A gateway without connections has none to refuse.
func (g *Guard) recheck() Pressure {
	runtime.GC()
	g.mu.Lock()
	defer g.mu.Unlock()
	next := NoPressure
	if g.Clients.Count() > 0 {
		next = pressureAt(g.neededPercent())
	}
	g.pressure.Store(next)
	return next
}

// goMemory is what Go's runtime has mapped, has not given back, and has in use or not yet collected.
type goMemory struct{ mapped, retained, inUse int64 }

func runtimeMemory() goMemory {
	samples := []metrics.Sample{
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
	}
	metrics.Read(samples)
	mapped := int64(samples[0].Value.Uint64())
	retained := mapped - int64(samples[1].Value.Uint64())
	return goMemory{mapped: mapped, retained: retained, inUse: retained - int64(samples[2].Value.Uint64())}
}
