package overload

import (
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"sluice/proxy/internal/netio"
)

func newCgroupGuard(t *testing.T) *testGuard {
	g := newTestGuard(t)
	g.setCgroup(0, 0)
	g.sockets.start(g.Guard, g, func() cgroupUsage { return *g.cgroup.Load() })
	g.sockets.readLimit = func() int64 { return 100 * hundredth }
	g.SetLimits(100*hundredth, 1<<20)
	return g
}

func (g *testGuard) setCgroup(sockets, other int64) { g.cgroup.Store(&cgroupUsage{sockets, other}) }

func (g *testGuard) locked(act func()) {
	g.sockets.mu.Lock()
	defer g.sockets.mu.Unlock()
	act()
}

// measureAt takes hundredths of the limit.
func (g *testGuard) measureAt(sockets, other int64) {
	g.locked(func() {
		g.setCgroup(sockets*hundredth, other*hundredth)
		g.sockets.measure()
	})
}

func TestTrafficThatFillsTheCgroupLimitsTheSocketBuffersForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newCgroupGuard(t)
		expectLimited := func(when string, limited bool) {
			t.Helper()
			want := netio.BufferLimits{ReceiveGrowth: 20 * hundredth}
			if limited {
				want = netio.BufferLimits{Unsent: true}
			}
			g.locked(func() {
				if g.buffers != want {
					t.Errorf("%s: %+v", when, g.buffers)
				}
			})
		}
		g.setCgroup(21*hundredth, 0)
		g.report(100*hundredth/trafficSteps - 1)
		expectLimited("before a measurement is due", false)
		g.report(1)
		expectLimited("at that measurement", true)

		g.setCgroup(11*hundredth, 0)
		time.Sleep(2*socketsCalm + socketsRecheck/2)
		expectLimited("at over half of the threshold", true)
		g.setCgroup(0, 0)
		time.Sleep(socketsCalm - socketsRecheck)
		expectLimited("before the calm has lasted", true)
		time.Sleep(socketsRecheck)
		expectLimited("after it, without more traffic", false)

		g.measureAt(21, 0)
		g.connections.Store(0)
		time.Sleep(2 * socketsRecheck)
		expectLimited("after the last connection", false)
		g.locked(func() {
			if g.sockets.rechecking {
				t.Error("the measurements go on")
			}
		})
	})
}

func TestAReloadKeepsTheSoftLimitBelowWhatTheSocketsTake(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "")
	g := newCgroupGuard(t)
	g.setCgroup(10*hundredth, 0)
	g.SetLimits(100*hundredth, 1<<20)
	if soft := debug.SetMemoryLimit(-1); soft != 75*hundredth {
		t.Errorf("the soft limit is %d%%", soft/hundredth)
	}
}

func TestOtherProcessesCountOnlyWhileTheBuffersAreLimited(t *testing.T) {
	for sockets, want := range map[int64]int64{4: 5, 21: 91} {
		g := newCgroupGuard(t)
		g.measureAt(sockets, 70)
		if got := g.sockets.needed(hundredth, 0); got != want*hundredth {
			t.Errorf("with sockets of %d%%, %d%% are needed", sockets, got/hundredth)
		}
		g.connections.Store(0)
	}
}

func TestGrowingOrFullBuffersPaceAcceptingAndNeverInADrain(t *testing.T) {
	g := newCgroupGuard(t)
	expectPaced := func(sockets, other int64, windowEnds time.Duration, want bool) {
		t.Helper()
		g.locked(func() {
			g.setCgroup(sockets*hundredth, other*hundredth)
			g.sockets.windowAt = time.Now().Add(windowEnds - growthWindow)
			g.sockets.measure()
		})
		if paced := g.AcceptPause() > 0; paced != want {
			t.Errorf("at %d%% and %d%%, paced: %t", sockets, other, paced)
		}
	}
	expectPaced(30, 30, time.Hour, false)
	expectPaced(30, 31, time.Hour, true)
	expectPaced(10, 80, time.Hour, false)
	expectPaced(30, 40, 0, false)
	expectPaced(31, 40, time.Hour, false)
	expectPaced(25, 40, time.Hour, false)
	expectPaced(27, 40, time.Hour, true)
	expectPaced(39, 40, 0, true)
	g.draining.Store(true)
	expectPaced(39, 40, time.Hour, false)
}

func TestWhenSocketBuffersAreLimited(t *testing.T) {
	for usage, want := range map[cgroupUsage]bool{{20, 0}: false, {21, 0}: true, {10, 65}: false, {11, 65}: true, {5, 99}: false, {6, 99}: true} {
		g := newCgroupGuard(t)
		g.locked(func() {
			g.sockets.limitBuffers(usage, 100)
			if g.sockets.limited != want {
				t.Errorf("%+v: limited is %t", usage, g.sockets.limited)
			}
		})
	}
}

func TestSocketBuffersCountAsMemoryInUse(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "")
	g := newCgroupGuard(t)
	for _, step := range []struct {
		sockets, newWork, softLimit int64
		pressure                    Pressure
		freed                       bool
	}{
		{10, 10, 75, NoPressure, false},
		{30, 0, 55, NoPressure, false},
		{30, 10, 55, CriticalPressure, false}, // Since the buffers are limited, each request is expected to fill its own.
		{80, 0, 25, CriticalPressure, true},
	} {
		g.setCgroup(step.sockets*hundredth, 0)
		eventually(t, "the usage shows", func() bool { return g.Usage().SocketBytes == step.sockets*hundredth })
		g.active.Add(step.newWork * hundredth)
		pressure := g.recheck()
		g.active.Add(-step.newWork * hundredth)
		g.locked(func() {
			soft, freedAt := debug.SetMemoryLimit(-1), g.sockets.freedAt
			if pressure != step.pressure || soft != step.softLimit*hundredth || freedAt.IsZero() == step.freed {
				t.Errorf("%+v: the pressure is %d, the soft limit %d, and memory was freed at %v", step, pressure, soft/hundredth, freedAt)
			}
		})
	}
}

func TestAFullCgroupResetsStalledTransfers(t *testing.T) {
	for usage, want := range map[cgroupUsage]int{
		{30 * hundredth, 55 * hundredth}:               0,
		{10 * hundredth, 89 * hundredth}:               0,
		{30 * hundredth, 55*hundredth + 1}:             1,
		{30 * hundredth, 55*hundredth + 3*stalledCost}: 7,
	} {
		g := newCgroupGuard(t)
		g.locked(func() {
			g.cgroup.Store(&usage)
			g.sockets.measure()
			g.setCgroup(0, 0)
		})
		if counted := g.Usage().SocketResets; g.aborts != want || counted != uint64(want) {
			t.Errorf("%+v: %d resets, of which %d are counted", usage, g.aborts, counted)
		}
	}
}

func TestWorkThatWaitedForAMeasurementCountsTowardsTheNext(t *testing.T) {
	g := newCgroupGuard(t)
	for name, guard := range map[string]struct {
		mu         *sync.Mutex
		unmeasured *atomic.Int64
		note       func(int64)
	}{
		"work":    {&g.mu, &g.unmeasured, g.expect},
		"traffic": {&g.sockets.mu, &g.sockets.unmeasured, g.report},
	} {
		guard.mu.Lock()
		guard.unmeasured.Store(hundredth)
		var waiter sync.WaitGroup
		waiter.Go(func() { guard.note(7) })
		eventually(t, "it has been noted", func() bool { return guard.unmeasured.CompareAndSwap(hundredth+7, 0) })
		guard.mu.Unlock()
		waiter.Wait()
		if noted := guard.unmeasured.Load(); noted != 7 {
			t.Errorf("%s: %d bytes are noted", name, noted)
		}
	}
}

func TestTheSoftLimitLeavesRoomForOtherProcesses(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "")
	for own, want := range map[int64]int64{100: 60, 40: 24} {
		g := newCgroupGuard(t)
		g.setCgroup(10*hundredth, 15*hundredth)
		g.SetLimits(own*hundredth, 1<<20)
		if soft := debug.SetMemoryLimit(-1) / hundredth; soft != want {
			t.Errorf("with a limit of %d%%, the soft one is %d%%", own, soft)
		}
	}
}

func TestRefusalsBeginBeforeResetsWhenSocketsFillTheCgroup(t *testing.T) {
	g := newCgroupGuard(t)
	g.measureAt(fullPercent-3, 0)
	g.expect(hundredth)
	if got := g.Pressure(); got != CriticalPressure {
		t.Errorf("got %d", got)
	}
}

func TestNewRequestsAreExpectedToFillTheirBuffersOnceOthersDo(t *testing.T) {
	for sockets, want := range map[int64]int64{5: 0, 6: stalledCost / 2, 21: stalledCost} {
		g := newCgroupGuard(t)
		g.measureAt(sockets, 0)
		if got := g.sockets.needed(0, 1) - sockets*hundredth; got != want {
			t.Errorf("with sockets of %d%%, a request counts as %d", sockets, got)
		}
		g.connections.Store(0)
	}
}

func TestReservedBuffersCountAsIfTheyWereFull(t *testing.T) {
	// The other processes leave an allowance of 20%.
	for reserved, want := range map[int64]int64{0: 1 + 4, 16: 1 + 4 + 16, 17: 30 + 4 + 17} {
		g := newCgroupGuard(t)
		g.measureAt(4, 30)
		g.reserved.Store(reserved * hundredth)
		if got := g.sockets.needed(hundredth, 0); got != want*hundredth {
			t.Errorf("with %d%% reserved, %d%% are needed", reserved, got/hundredth)
		}
	}
}

func TestOtherProcessesStillCountWhileLimitedBuffersShrink(t *testing.T) {
	g := newCgroupGuard(t)
	g.measureAt(21, 30)
	g.measureAt(11, 30)
	if got := g.sockets.needed(hundredth, 0); got != 41*hundredth {
		t.Errorf("%d%% are needed", got/hundredth)
	}
}

func TestAwaitedResponsesAreExpectedToFillTheirBuffersToo(t *testing.T) {
	const responses = 10 * hundredth / stalledCost
	g := newCgroupGuard(t)
	g.measureAt(21, 30)
	g.awaited.Store(responses)
	g.mu.Lock()
	defer g.mu.Unlock()
	if got := g.needed() - 51*hundredth; got != responses*(WorkCost+stalledCost) {
		t.Errorf("each counts as %d", got/responses)
	}
}

func TestGosOwnMemoryNeitherLowersNorRaisesItsSoftLimit(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "")
	g := newCgroupGuard(t)
	g.setCgroup(0, 64<<10)            // That is less than Go retains.
	g.SetLimits(200*hundredth, 1<<20) // So the cgroup's limit decides.
	if off := debug.SetMemoryLimit(-1) - softLimitPercent*hundredth; off != 0 {
		t.Errorf("the soft limit is off by %d bytes", off)
	}
}
