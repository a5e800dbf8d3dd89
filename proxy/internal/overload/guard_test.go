package overload

import (
	"log/slog"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"sluice/proxy/internal/logthrottle"
	"sluice/proxy/internal/netio"
)

// hundredth of the limit is so large that the test's own memory does not show.
const hundredth = 1 << 40

// testGuard has mocks for its clients, its network and its cgroup. "make test-cgroup" uses real ones.
type testGuard struct {
	*Guard
	connections atomic.Int64
	draining    atomic.Bool
	reserved    atomic.Int64
	cgroup      atomic.Pointer[cgroupUsage]

	// These are under the socket guard's lock.
	report  func(int64)
	buffers netio.BufferLimits
	aborts  int
}

func newTestGuard(t *testing.T) *testGuard {
	g := &testGuard{Guard: &Guard{log: logthrottle.New(slog.New(slog.DiscardHandler))}}
	g.Clients = g
	g.connections.Store(1)
	t.Cleanup(func() {
		g.connections.Store(0)
		g.draining.Store(true)
	})
	return g
}

func (g *testGuard) Count() int64                           { return g.connections.Load() }
func (g *testGuard) Draining() bool                         { return g.draining.Load() }
func (g *testGuard) EvictLongIdle() bool                    { return false }
func (g *testGuard) ReservedBytes() int64                   { return g.reserved.Load() }
func (g *testGuard) WatchTraffic(report func(int64))        { g.report = report }
func (g *testGuard) LimitBuffers(limits netio.BufferLimits) { g.buffers = limits }

func (g *testGuard) AbortStalled(most int) int {
	g.aborts += most
	return most
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); <-time.After(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func TestThePressureCountsWorkThatHasOnlyJustBegun(t *testing.T) {
	for work, want := range map[int64]Pressure{64: NoPressure, 65: HighPressure, 79: HighPressure, 80: CriticalPressure} {
		g := newTestGuard(t)
		g.limit.Store(100 * hundredth)
		g.active.Store(work * hundredth)
		if got := g.recheck(); got != want {
			t.Errorf("at %d%%: got %d, want %d", work, got, want)
		}
	}
}

func TestTheBudgetGivesWayToTheRestOfTheProcess(t *testing.T) {
	g := newTestGuard(t)
	const limit, budget = 1 << 40, 1 << 38
	expectBudget := func(least, most int64) {
		t.Helper()
		eventually(t, "the budget fits", func() bool {
			_, got, _ := g.Budget.Usage()
			return least <= got && got <= most
		})
	}
	g.SetLimits(limit, budget)
	work := Percent(limit, 60)
	if !g.Admit(work, HighPressure) || !g.Admit(work/100, HighPressure) {
		t.Error("work was refused for a budget that nothing uses")
	}
	g.Release(work / 100)
	expectBudget(budget/leastBudgetShare, budget/2)
	g.Release(work)
	expectBudget(budget, budget)
	g.active.Add(limit)
	g.SetLimits(limit, budget)
	if _, least, _ := g.Budget.Usage(); least < budget/8 {
		t.Errorf("the budget has shrunk to %d", least)
	}
}

func TestThePressureCountsResponsesThatHaveYetToBegin(t *testing.T) {
	g := newTestGuard(t)
	g.limit.Store(100 * hundredth)
	g.awaited.Store(80*hundredth/WorkCost - 1)
	g.AwaitResponse()
	if got := g.recheck(); got != CriticalPressure {
		t.Errorf("got %d", got)
	}
}

func TestAShareOfGosOwnMemoryIsTakenForGarbage(t *testing.T) {
	ballast := make([]byte, 256<<20) // It keeps the memory in use steady, and is never touched.
	defer runtime.KeepAlive(ballast)
	// Go has half of the limit, so 5% of that may be garbage.
	for work, want := range map[int64]Pressure{17: NoPressure, 22: HighPressure} {
		g := newTestGuard(t)
		runtime.GC()
		limit := 2 * runtimeMemory().inUse
		g.limit.Store(limit)
		g.active.Store(Percent(limit, work) + limit/200)
		g.mu.Lock()
		g.measure()
		if got := g.Pressure(); got != want {
			t.Errorf("with work of %d%%: got %d", work, got)
		}
		g.active.Store(0)
		g.mu.Unlock()
	}
}
