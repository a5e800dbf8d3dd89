package gateway

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// hundredth of the limit is so large that the test's own memory does not show.
const hundredth = 1 << 40

// fakeCgroup stands in for the kernel's figures. "make test-cgroup" uses real ones.
type fakeCgroup struct {
	*socketGuard
	figures atomic.Pointer[cgroupUsage]
}

func (r *rig) fakeCgroup() *fakeCgroup {
	c := &fakeCgroup{socketGuard: &r.sockets}
	c.set(0, 0)
	c.start(r.Gateway, func() cgroupUsage { return *c.figures.Load() })
	c.limit.Store(100 * hundredth)
	r.overload.setLimits(100*hundredth, 1<<20)
	r.Cleanup(func() {
		c.set(21*hundredth, 0)
		r.Close()
		r.eventually("the measurements end with the last connection", func() (ended bool) {
			c.locked(func() { ended = !c.rechecking })
			return ended
		})
	})
	return c
}

func (c *fakeCgroup) set(sockets, other int64) { c.figures.Store(&cgroupUsage{sockets, other}) }

func (c *fakeCgroup) locked(act func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	act()
}

func (c *fakeCgroup) isLimited() (limited bool) {
	c.locked(func() { limited = c.limited })
	return limited
}

// socketsWith counts the process's sockets on which that option is set.
func socketsWith(level, option int) (count int) {
	for fd := range 1024 {
		if value, err := unix.GetsockoptInt(fd, level, option); err == nil && value > 0 {
			count++
		}
	}
	return count
}

func TestTrafficThatFillsTheCgroupLimitsTheSocketBuffersForAWhile(t *testing.T) {
	r := plainRig(t, "")
	c := r.fakeCgroup()
	client, upstream := r.pass(get)
	const head = okLine + "Content-Length: 999999\n\n"
	upstream.send(head)
	client.expect(head)
	expectLimitedWriters := func(want int) {
		t.Helper()
		piece := strings.Repeat("x", 100000)
		upstream.send(piece)
		client.expect(piece)
		if got := socketsWith(unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT); got != want {
			t.Errorf("%d sockets have a limit on unsent bytes", got)
		}
	}
	expectLimitedWriters(0)

	c.set(21*hundredth, 0)
	c.unmeasured.Store(c.limit.Load()/trafficSteps - 1000)
	expectLimitedWriters(1)

	longAgo := func() { c.largeAt = time.Now().Add(-socketsCalm) }
	c.set(11*hundredth, 0)
	c.locked(longAgo)
	c.locked(c.measure)
	c.set(0, 0)
	c.locked(c.measure)
	expectLimitedWriters(1)
	c.locked(longAgo)
	r.eventually("the limit is lifted without more traffic", func() bool { return !c.isLimited() })
	expectLimitedWriters(0)
}

func TestReceiveBuffersGrowOnlyWithinTheAllowanceAndNotWhileLimited(t *testing.T) {
	for _, step := range []struct {
		allowance int64
		limited   bool
		locked    int // the client's connection and the upstream's
	}{{hundredth, false, 0}, {0, false, 2}, {hundredth, true, 2}} {
		t.Run(fmt.Sprint(step), func(t *testing.T) {
			r := plainRig(t, "")
			c := r.fakeCgroup()
			c.locked(func() {
				c.measuredAt = time.Now().Add(time.Hour) // so that nothing else measures
				c.allowance = step.allowance
				c.setLimited(step.limited)
			})
			before := socketsWith(unix.SOL_SOCKET, unix.SO_BUF_LOCK)
			r.pooled()
			if got := socketsWith(unix.SOL_SOCKET, unix.SO_BUF_LOCK) - before; got != step.locked {
				t.Errorf("%d receive buffers have a fixed size", got)
			}
		})
	}
}

func TestAReloadKeepsTheSoftLimitBelowWhatTheSocketsTake(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "")
	r := plainRig(t, "")
	r.fakeCgroup().set(1<<30, 0)
	r.applyLimits(r.snapshot.Load().config)
	own := r.overload.limit.Load()
	if soft, want := debug.SetMemoryLimit(-1), max(percent(own, softLimitPercent)-1<<30, own/4); soft != want {
		t.Errorf("the soft limit is %d, want %d", soft, want)
	}
}

func TestANewConnectionCountsTowardsAMeasurement(t *testing.T) {
	r := plainRig(t, "")
	c := r.fakeCgroup()
	c.set(21*hundredth, 0)
	c.unmeasured.Store(c.limit.Load()/trafficSteps - 1)
	r.client("")
	r.eventually("the buffers are limited", c.isLimited)
}

func TestOnlyANewUpstreamConnectionCountsTowardsAMeasurement(t *testing.T) {
	r := plainRig(t, "")
	c := r.fakeCgroup()
	c.locked(func() { c.measuredAt = time.Now().Add(time.Hour) }) // so that nothing else measures
	stillWorks(r.pooled())
	if noted := c.unmeasured.Load(); noted != 2*stalledCost {
		t.Errorf("%d bytes are noted", noted)
	}
}

func TestOtherProcessesCountOnlyWhileTheBuffersAreLimited(t *testing.T) {
	for sockets, want := range map[int64]int64{4: 5, 21: 91} {
		c := plainRig(t, "").fakeCgroup()
		c.set(sockets*hundredth, 70*hundredth)
		c.locked(c.measure)
		if got := c.needed(hundredth, 0); got != want*hundredth {
			t.Errorf("with sockets of %d%%, %d%% are needed", sockets, got/hundredth)
		}
	}
}

func TestGrowingOrFullBuffersPaceAcceptingAndNeverInADrain(t *testing.T) {
	r := plainRig(t, "")
	c := r.fakeCgroup()
	expectPaced := func(sockets int64, windowEnds time.Duration, want bool) {
		t.Helper()
		c.locked(func() {
			c.set(sockets*hundredth, 40*hundredth)
			c.windowAt = time.Now().Add(windowEnds - growthWindow)
			c.measure()
		})
		if paced := c.acceptPause() > 0; paced != want {
			t.Errorf("at %d%%, paced: %t", sockets, paced)
		}
	}
	r.client("") // or the limit is lifted
	r.expectMetric("sluice_client_connections 1")
	expectPaced(30, time.Hour, true)
	expectPaced(30, 0, false)
	expectPaced(31, time.Hour, false)
	expectPaced(25, time.Hour, false)
	expectPaced(27, time.Hour, true)
	expectPaced(39, 0, true)
	r.draining.Store(true)
	expectPaced(39, time.Hour, false)
}

func TestWhenSocketBuffersAreLimited(t *testing.T) {
	for usage, want := range map[cgroupUsage]bool{{20, 0}: false, {21, 0}: true, {10, 65}: false, {11, 65}: true, {5, 99}: false, {6, 99}: true} {
		c := plainRig(t, "").fakeCgroup()
		c.locked(func() {
			if c.limitBuffers(usage, 100); c.limited != want {
				t.Errorf("%+v: limited is %t", usage, c.limited)
			}
		})
	}
}

func TestSocketBuffersCountAsMemoryInUse(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "")
	r := plainRig(t, "")
	c := r.fakeCgroup()
	r.pooled()
	for _, step := range []struct {
		sockets, newWork, softLimit int64
		pressure                    pressure
		freed                       bool
	}{
		{10, 20, 75, noPressure, false},
		{30, 0, 55, noPressure, false},
		{30, 10, 55, criticalPressure, false}, // since the buffers are limited, each request is expected to fill its own
		{80, 0, 25, criticalPressure, true},
	} {
		c.set(step.sockets*hundredth, 0)
		r.expectMetric(fmt.Sprint("sluice_socket_memory_bytes ", step.sockets*hundredth))
		r.overload.active.Add(step.newWork * hundredth)
		pressure := r.overload.recheck()
		r.overload.active.Add(-step.newWork * hundredth)
		c.locked(func() {
			if soft := debug.SetMemoryLimit(-1); pressure != step.pressure || soft != step.softLimit*hundredth || c.freedAt.IsZero() == step.freed {
				t.Errorf("%+v: the pressure is %d, the soft limit %d, and memory was freed at %v", step, pressure, soft/hundredth, c.freedAt)
			}
		})
	}
}

// flood writes until the other side takes no more.
func (p *peer) flood() {
	for piece, err := make([]byte, 64<<10), error(nil); err == nil; _, err = p.Write(piece) {
		p.rig.must(p.SetWriteDeadline(time.Now().Add(500 * time.Millisecond)))
	}
}

func TestAFullCgroupResetsAStalledTransferAndBlamesNobody(t *testing.T) {
	const endless = "Content-Length: 9999999999\n\n"
	for status, stall := range map[int]func(*rig){
		http.StatusOK: func(r *rig) {
			_, upstream := r.pass(get)
			upstream.send(okLine + endless).flood()
		},
		http.StatusServiceUnavailable: func(r *rig) {
			client, _ := r.pass("PUT / HTTP/1.1\nHost: gw\n" + endless)
			client.flood()
		},
	} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			r := strictRig(t, "", "")
			c := r.fakeCgroup()
			stall(r)
			r.eventually("a write stalls", writeStalls)
			for _, usage := range []cgroupUsage{{30 * hundredth, 55 * hundredth}, {10 * hundredth, 89 * hundredth}} {
				c.locked(func() { c.shed(usage, 100*hundredth) })
			}
			r.expectMetric("sluice_socket_memory_resets_total 0")
			c.locked(func() {
				c.set(30*hundredth, 55*hundredth+1)
				c.measure()
				c.set(0, 0)
			})
			r.expectMetric("sluice_socket_memory_resets_total 1")
			r.expectStates(status, "up", "closed")
		})
	}
}

func TestAResponseThatTheGatewayResetsCountsAgainstNobody(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.afterHead(func(f *flight) { f.trip.conn.Socket().Abort() })
	r.reload(fmt.Sprintf(strictRoute, "name = 'b'", "'AfterHead'"))
	_, upstream := r.pass(get)
	upstream.send(largeHead)
	r.expectStates(http.StatusOK, "up", "closed")
}

// writeStalls reports whether a goroutine waits for room on one of the gateway's sockets.
func writeStalls() bool {
	stacks := make([]byte, 16<<20)
	for stack := range strings.SplitSeq(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		if strings.Contains(stack, "(*socket).wait") && strings.Contains(stack, "(*socket).persist") {
			return true
		}
	}
	return false
}

func TestWorkThatWaitedForAMeasurementCountsTowardsTheNext(t *testing.T) {
	r := plainRig(t, "")
	c := r.fakeCgroup()
	for name, guard := range map[string]struct {
		mu         *sync.Mutex
		unmeasured *atomic.Int64
		note       func(int64)
	}{
		"work":    {&r.overload.mu, &r.overload.unmeasured, r.overload.expect},
		"traffic": {&c.mu, &c.unmeasured, c.noteTraffic},
	} {
		guard.mu.Lock()
		guard.unmeasured.Store(hundredth)
		var waiter sync.WaitGroup
		waiter.Go(func() { guard.note(7) })
		r.eventually("it has been noted", func() bool { return guard.unmeasured.CompareAndSwap(hundredth+7, 0) })
		guard.mu.Unlock()
		if waiter.Wait(); guard.unmeasured.Load() != 7 {
			t.Errorf("%s: %d bytes are noted", name, guard.unmeasured.Load())
		}
	}
}

func TestWhatACgroupCannotReclaim(t *testing.T) {
	for stat, want := range map[string]cgroupUsage{
		"anon 1\nfile 9999\nkernel 70\nkernel_stack 9\nsock 5\nshmem 300\nslab_reclaimable 50\n": {5, 321},
		"anon 1\nsock 5\nslab_reclaimable 50\n":                                                  {5, 1},
	} {
		if got := parseCgroupUsage([]byte(stat)); got != want {
			t.Errorf("%q: got %+v", stat, got)
		}
	}
}

func TestTheCgroupThatIsChargedIsFound(t *testing.T) {
	mount := t.TempDir()
	write := func(name, text string) string {
		path := filepath.Join(mount, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	write("memory/memory.stat", "rss 1\n")
	if findCgroup(mount, write("membership", "4:memory:/memory\n0::/\n")) != nil {
		t.Error("version 1 is read")
	}
	write("memory.stat", "anon 9\nsock 1\n")
	write("pods/a/memory.stat", "anon 9\nsock_throttled 7\nsock 2\nshmem 8\n")
	for group, want := range map[string]int64{"/": 1, "/pods/a": 2, "/pods/a/worker": 2, "/unseen/b": 1, "/../..": 1} {
		if got := findCgroup(mount, write("membership", "0::"+group+"\n"))().sockets; got != want {
			t.Errorf("in %s: got %d, want %d", group, got, want)
		}
	}
}

func FuzzLineAfter(f *testing.F) {
	f.Add("anon 1\nsock 2\n")
	f.Fuzz(func(t *testing.T, text string) {
		_, rest, _ := strings.Cut("\n"+text, "\nsock ")
		want, _, _ := strings.Cut(rest, "\n")
		if got := lineAfter([]byte(text), "sock "); string(got) != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}
