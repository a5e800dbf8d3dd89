package gateway

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/netio"
)

func TestSettingsAreLoweredToTheSystemsLimits(t *testing.T) {
	for _, c := range []struct {
		settings conf.Server
		system   systemLimits
		buffers  int64
		clients  int
	}{
		{conf.Server{MaxConnections: 100_000}, systemLimits{64 << 30, 1 << 20}, 256 << 20, 100_000},
		{conf.Server{MaxConnections: 100_000}, systemLimits{400 << 20, 1024}, 100 << 20, 651},
		{conf.Server{MaxConnections: 9, BufferMemory: 1 << 30}, systemLimits{8 << 30, 1024}, 1 << 30, 9},
		{conf.Server{MaxConnections: 9, BufferMemory: 1 << 30}, systemLimits{1 << 30, 32}, 256 << 20, 6},
	} {
		if got := newLimits(&c.settings, c.system, 2); got.bufferMemory != c.buffers || got.clients != c.clients {
			t.Errorf("under %+v: %+v", c.system, got)
		}
	}
}

func TestTheMemoryLimitIsAtMostTheMachines(t *testing.T) {
	machine, err := memlimit.FromSystem()
	if err != nil || machine == 0 {
		t.Skip("the machine's memory is unknown:", err)
	}
	if limit := readSystemLimits().memory; uint64(limit) > machine {
		t.Errorf("%d of %d bytes", limit, machine)
	}
}

func TestAnOperatorsOrAProgramsSoftLimitStays(t *testing.T) {
	const own = 1 << 50
	t.Setenv("GOMEMLIMIT", "off")
	if setSoftMemoryLimit(own); debug.SetMemoryLimit(-1) == own {
		t.Error("GOMEMLIMIT was overridden")
	}
	t.Setenv("GOMEMLIMIT", "")
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(own))
	if setSoftMemoryLimit(own / 2); debug.SetMemoryLimit(-1) != own {
		t.Error("the program's was replaced")
	}
}

func TestThePressureCountsWorkThatHasOnlyJustBegun(t *testing.T) {
	const hundredth = 1 << 40 // so that the test's own memory does not show
	for work, want := range map[int64]pressure{64: noPressure, 65: highPressure, 79: highPressure, 80: criticalPressure} {
		g := new(Gateway)
		g.overload.gateway = g
		g.connections.Add(1)
		g.overload.limit.Store(100 * hundredth)
		g.overload.active.Store(work * hundredth)
		if got := g.overload.recheck(); got != want {
			t.Errorf("at %d%%: got %d, want %d", work, got, want)
		}
	}
}

func TestARequestGivesBackWhatItTookAndNoMore(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.addFilter("Check", func(f *flight) error {
		if charged, once := f.trip.session.charged, headers.ParseCost(f.trip.session.head); charged != once || once == 0 {
			t.Errorf("%d bytes are charged for a head that costs %d", charged, once)
		}
		err := f.x.Reserve(1)
		f.x.Release(100)
		if used, _, _ := r.budget.Usage(); used != 0 {
			t.Errorf("%d bytes of the budget are in use", used)
		}
		return err
	})
	r.reload(routeTo("/", "no://op", "filters = 'Check'"))
	request := getting("/", strings.Repeat("a:\n", 1000)+"b:")
	r.client(request+request).expectReply(200, "").expectReply(200, "")
}

// sizeNoter notes the size of the buffer that it was to fill.
type sizeNoter struct{ size int }

func (r *sizeNoter) Read(p []byte) (int, error) {
	r.size = len(p)
	return 0, io.EOF
}

func TestALargeCopyBufferTakesTwoMegabytesOfBudget(t *testing.T) {
	t.Parallel()
	for budget, large := range map[string]bool{"2047KB": false, "2MB": true} {
		r, source := plainRig(t, "$SERVER buffer_memory = '"+budget+"'"), new(sizeNoter)
		_, _ = r.copier.SendRest(io.Discard, &chain.Message{Stream: source}, http1.Framing{Length: 1 << 20})
		if (source.size > 16<<10) != large {
			t.Errorf("with %s, a read of %d bytes", budget, source.size)
		}
	}
}

func TestASmallBudgetTakesASmallHTTP2UploadButNoHugeHead(t *testing.T) {
	r := secureRig(t, "")
	r.origin.serve(countingUpstream)
	r.overload.setLimits(1<<40, 1000)
	r.expectRead(r.h2Call(r.h2Request("POST", "/", strings.NewReader("body")))().Body, "whole")
	request := r.h2Request("GET", "/", nil)
	request.Header.Set("Cookie", strings.Repeat("c", 20<<10))
	if reply := r.h2Call(request)(); reply.StatusCode != http.StatusServiceUnavailable {
		t.Errorf("got %s", reply.Status)
	}
}

func TestHTTP2ReadsAreMeasuredAndUnderPressurePaced(t *testing.T) {
	r := secureRig(t, "")
	r.origin.serveName("a")
	r.overload.setLimits(1<<50, 1<<20)
	r.overwhelm(highPressure)
	h, start := r.dial(0).startH2(), time.Now()
	const unknownFrame = 0xff
	for range 32 {
		r.must(h.WriteRawFrame(unknownFrame, 0, 0, make([]byte, 16<<10)))
	}
	status := h.request(1, true, h2Fields("GET", "/", "gw")...).next()
	if took, noted := time.Since(start), r.overload.unmeasured.Load(); status != "200" || took < 100*time.Millisecond || noted < 512<<10 {
		t.Errorf("%s after %v, with %d bytes noted", status, took, noted)
	}
}

// overwhelm puts the gateway over its memory limit, with enough work in progress for that to count.
func (r *rig) overwhelm(level pressure) (relieve func()) {
	const work = 1 << 40
	r.overload.active.Add(work)
	r.overload.pressure.Store(level)
	return func() { r.overload.active.Add(-work) }
}

func TestNearTheMemoryLimitNewWorkIsRefusedAndOldWorkGoesOn(t *testing.T) {
	wire(t, "", func(r *rig) {
		parked, upstream := r.pooled()
		r.eventually("it is parked", func() bool { return r.memory.busy.Load() == 0 })
		r.must(upstream.Close())
		r.origin = r.newOrigin("127.0.0.1:0")
		r.reload("")
		busy, upstream := r.pass(get)

		relieve := r.overwhelm(criticalPressure)
		parked.send(get).expectReply(503, "", "Retry-After", "1").expectEnd()
		busy.send(get)
		upstream.send(ok)
		busy.expect(ok).expectError(503).expectEnd()
		r.expectMetric("sluice_memory_overload_refused_total 2")

		// Memory that clients do not hold stops no traffic.
		relieve()
		r.must(busy.Close())
		r.must(parked.Close())
		r.eventually("all is given back", func() bool { return r.overload.active.Load() == 0 })
		r.client("GET /.. HTTP/1.1\nHost: gw\n\n").expectError(400)
	})
}

func TestUploadsAndLargeHeadsAreRefusedFirst(t *testing.T) {
	r := secureRig(t, "")
	r.origin.serveName("a")
	r.overwhelm(highPressure)
	r.client(chunkedPost).expectError(503)
	r.client(getting("/", strings.Repeat("a:\n", 1000)+"b:")).expectError(503)
	r.client(getting("/", "Cookie: "+strings.Repeat("c", 8000))).expectReply(200, "a")
	h := r.dial(0).startH2()
	plain := h.request(1, true, h2Fields("GET", "/", "gw")...).next()
	if upload := h.request(3, false, h2Fields("POST", "/", "gw")...).next(); plain != "200" || upload != "503" {
		t.Errorf("over HTTP/2: %s, and for an upload %s", plain, upload)
	}
}

func TestNearTheMemoryLimitAnHTTP2StreamIsRefused(t *testing.T) {
	r := secureRig(t, "")
	r.origin.serveName("a")
	h := r.dial(0).startH2()
	before := h.request(1, true, h2Fields("GET", "/", "gw")...).next()
	r.overwhelm(criticalPressure)
	if after := h.request(3, true, h2Fields("GET", "/", "gw")...).next(); before != "200" || after != "503" {
		t.Errorf("got %s, and then %s", before, after)
	}
}

func TestNearTheMemoryLimitNoHandshakeBegins(t *testing.T) {
	r := secureRig(t, "")
	r.overwhelm(criticalPressure)
	if r.dial(0).startTLS(&tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw"}) == nil {
		t.Error("the handshake succeeded")
	}
}

func TestAnOverloadClosesIdleConnectionsAndEnds(t *testing.T) {
	r := newRig(t, variant{io: netio.Poll}, "$ROUTE "+patientServer)
	idle := r.connectFrom(1)
	r.age(idle)
	r.pass(get)
	start := time.Now()
	recent := r.connectFrom(1)
	limit := r.overload.limit.Swap(1 << 20)
	if r.overload.admit(workCost, criticalPressure) {
		r.overload.release(workCost)
	}
	idle.expectEnd()
	<-time.After(3 * recheckPause)
	if r.sessionOf(recent) == nil && time.Since(start) < longIdle {
		t.Error("a connection that had only just come was closed")
	}
	r.overload.limit.Store(limit)
	r.eventually("the overload ends", func() bool { return r.overload.pressure.Load() == noPressure })
}

func TestBufferedBodiesShareOneBudgetThatFollowsReloads(t *testing.T) {
	const config = "$ROUTE filters = ['CacheRequestBody']\n$SERVER buffer_memory = '%s'"
	upload := func(size int) string {
		return fmt.Sprintf("POST / HTTP/1.1\nHost: gw\nContent-Length: %d\n\n%s", size, strings.Repeat("x", size-1))
	}
	wire(t, fmt.Sprintf(config, "1MB"), func(r *rig) {
		r.origin.serve(countingUpstream)
		first := r.client(upload(500_000))
		r.expectMetric("sluice_buffer_memory_used_bytes 500001")
		r.client(upload(600_000)).expectReply(503, "", "Retry-After", "1")
		r.reload(fmt.Sprintf(config, "2MB"))
		r.client(upload(600_000)+"x").expectReply(200, "whole")
		first.send("x").expectReply(200, "whole")
		r.expectMetric("sluice_buffer_memory_used_bytes 0")
	})
}

func TestTheBudgetGivesWayToTheRestOfTheProcess(t *testing.T) {
	r := plainRig(t, "")
	const limit, budget = 1 << 40, 1 << 38
	expectBudget := func(least, most int64) {
		t.Helper()
		r.eventually("the budget fits", func() bool {
			_, got, _ := r.budget.Usage()
			return least <= got && got <= most
		})
	}
	r.overload.setLimits(limit, budget)
	work := percent(limit, 60)
	if !r.overload.admit(work, highPressure) || !r.overload.admit(work/100, highPressure) {
		t.Error("work was refused for a budget that nothing uses")
	}
	r.overload.release(work / 100)
	expectBudget(budget/leastBudgetShare, budget/2)
	r.overload.release(work)
	expectBudget(budget, budget)
	r.overload.active.Add(limit)
	r.overload.setLimits(limit, budget)
	if _, least, _ := r.budget.Usage(); least < budget/8 {
		t.Errorf("the budget has shrunk to %d", least)
	}
}

func TestTheMemoryLimitCanBeStated(t *testing.T) {
	t.Parallel()
	plainRig(t, "$ROUTE $SERVER memory_limit = '1024GB'").expectMetric("sluice_memory_limit_bytes 1099511627776")
}
