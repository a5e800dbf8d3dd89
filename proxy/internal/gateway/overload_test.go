package gateway

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/pipeline"
)

func TestBufferMemoryIsLoweredToFitTheMemoryLimit(t *testing.T) {
	for _, c := range []struct{ setting, limit, want int64 }{
		{0, 64 << 30, 256 << 20}, {0, 400 << 20, 100 << 20}, {1 << 30, 8 << 30, 1 << 30}, {1 << 30, 1 << 30, 256 << 20},
	} {
		if got := bufferMemory(c.setting, c.limit); got != c.want {
			t.Errorf("%+v: %d", c, got)
		}
	}
}

func TestARequestGivesBackWhatItTookAndNoMore(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	request := getting("/", strings.Repeat("a:\n", 1000)+"b:")
	once := headers.ParseCost([]byte(strings.ReplaceAll(request, "\n", "\r\n")))
	r.addFilter("Check", func(f *pipeline.Request) error {
		if charged := r.guard.Usage().Work - overload.WorkCost; charged != once || once == 0 {
			t.Errorf("%d bytes are charged for a head that costs %d", charged, once)
		}
		err := f.Exchange.Reserve(1)
		f.Exchange.Release(100)
		if used, _, _ := r.guard.Budget.Usage(); used != 0 {
			t.Errorf("%d bytes of the budget are in use", used)
		}
		return err
	})
	r.reload(routeTo("/", "no://op", "filters = 'Check'"))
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
	r.guard.SetLimits(1<<40, 1000)
	r.expectRead(r.h2Call(r.h2Request("POST", "/", strings.NewReader("body")))().Body, "whole")
	request := r.h2Request("GET", "/", nil)
	request.Header.Set("Cookie", strings.Repeat("c", 20<<10))
	if reply := r.h2Call(request)(); reply.StatusCode != http.StatusServiceUnavailable {
		t.Errorf("got %s", reply.Status)
	}
}

func TestNearTheMemoryLimitNewWorkIsRefusedAndOldWorkGoesOn(t *testing.T) {
	wire(t, "", func(r *rig) {
		parked, upstream := r.pooled()
		r.eventually("it is parked", r.allParked)
		r.must(upstream.Close())
		r.origin = r.newOrigin("127.0.0.1:0")
		r.reload("")
		busy, upstream := r.pass(get)

		relieve := r.guard.Impose(overload.CriticalPressure)
		parked.send(get)
		if r.overH2 {
			parked.expectGone() // Its GOAWAY says that the request may be sent again.
		} else {
			parked.expectReply(503, "", "Retry-After", "1").expectEnd()
		}
		busy.send(get)
		upstream.send(ok)
		_, err := busy.expect(ok).in.Peek(1)
		parkedMeanwhile := r.overH2 && err != nil // Over HTTP/2 the second request waits for the first response.
		if !parkedMeanwhile {
			busy.expectError(503).expectEndOfExchange()
		}
		r.expectMetric("sluice_memory_overload_refused_total 2")

		// Memory that clients do not hold stops no traffic.
		relieve()
		r.must(busy.Close())
		r.must(parked.Close())
		r.eventually("all is given back", func() bool { return r.guard.Usage().Work == 0 })
		r.client("GET /.. HTTP/1.1\nHost: gw\n\n").expectError(400)
	})
}

func TestUploadsAndLargeHeadsAreRefusedFirst(t *testing.T) {
	r := secureRig(t, "")
	r.origin.serveName("a")
	r.guard.Impose(overload.HighPressure)
	r.client(chunkedPost).expectError(503)
	r.client(getting("/", strings.Repeat("a:\n", 1000)+"b:")).expectError(503)
	r.client(getting("/", "Cookie: "+strings.Repeat("c", 8000))).expectReply(200, "a")
	h := r.dial(0).startH2()
	plain := h.request(1, true, h2Fields("GET", "/", "gw")...).next()
	if upload := h.request(3, false, h2Fields("POST", "/", "gw", "expect", "100-continue")...).next(); plain != "200" || upload != "503" {
		t.Errorf("over HTTP/2: %s, and for an upload %s", plain, upload)
	}
}

func TestNearTheMemoryLimitAnHTTP2StreamIsRefused(t *testing.T) {
	r := secureRig(t, "")
	r.origin.serveName("a")
	h := r.dial(0).startH2()
	h.request(1, false, h2Fields("POST", "/", "gw", "content-length", "1")...) // So that the connection is not parked.
	before := h.request(3, true, h2Fields("GET", "/", "gw")...).next()
	r.guard.Impose(overload.CriticalPressure)
	if after := h.request(5, true, h2Fields("GET", "/", "gw")...).next(); before != "200" || after != "503" {
		t.Errorf("got %s, and then %s", before, after)
	}
}

func TestNearTheMemoryLimitNoHandshakeBegins(t *testing.T) {
	r := secureRig(t, "")
	r.guard.Impose(overload.CriticalPressure)
	if r.dial(0).startTLS(&tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw"}) == nil {
		t.Error("the handshake succeeded")
	}
}

func TestAnOverloadClosesIdleConnectionsAndEnds(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "off") // Or the collector would follow the low limit.
	r := newRig(t, variant{io: netio.Poll}, "$ROUTE "+patientServer)
	idle := r.connectFrom(1)
	r.age(idle)
	r.pass(get)
	start := time.Now()
	recent := r.connectFrom(1)
	limit := r.guard.Usage().Limit
	r.guard.SetLimits(1<<20, 1<<20)
	if r.guard.Admit(overload.WorkCost, overload.CriticalPressure) {
		r.guard.Release(overload.WorkCost)
	}
	idle.expectEnd()
	<-time.After(300 * time.Millisecond)
	if r.connOf(recent) == nil && time.Since(start) < listener.LongIdle {
		t.Error("a connection that had only just come was closed")
	}
	r.guard.SetLimits(limit, 1<<20)
	r.eventually("the overload ends", func() bool { return r.guard.Pressure() == overload.NoPressure })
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

func TestTheMemoryLimitCanBeStated(t *testing.T) {
	t.Parallel()
	plainRig(t, "$ROUTE $SERVER memory_limit = '1024GB'").expectMetric("sluice_memory_limit_bytes 1099511627776")
}
