package gateway

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"sluice/proxy/internal/http2server"
	"sluice/proxy/internal/overload"
)

func (r *rig) expectBuffered(size int) {
	r.Helper()
	r.expectMetric(fmt.Sprint("sluice_buffer_memory_used_bytes ", size))
}

func TestHTTP2UploadsThatNobodyReadsCountAgainstTheBudget(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $UPSTREAM max_requests = 1\nqueue_timeout = '1m'")
	h := r.h2().get(1)
	first := r.origin.accept().expect(getUp) // So the others wait in the queue.
	r.guard.SetLimits(1<<40, 64<<10)
	h.post(3, "content-length", "65536").post(5, "content-length", "65536").sync()
	r.expectBuffered(0)
	h.data(3, true, h2Window)
	r.expectBuffered(48 << 10)
	h.data(5, true, h2Window).sync()
	r.expectBuffered(48 << 10)
	r.expectMetric("sluice_buffer_memory_refused_total 1")

	first.send(okClosed)
	r.origin.serve(countingUpstream)
	var statuses []string
	for len(statuses) < 3 {
		if event := h.event(); strings.Contains(event, ":status") {
			statuses = append(statuses, event[:len("1 :status=200")])
		}
	}
	slices.Sort(statuses)
	if got := fmt.Sprint(statuses); got != "[1 :status=200 3 :status=200 5 :status=503]" {
		t.Errorf("got %s", got)
	}
	r.expectBuffered(0)
}

func TestAnHTTP2UploadWhoseUpstreamKeepsUpOutlastsAFullBudget(t *testing.T) {
	r := plainRig(t, "")
	r.origin.serve(countingUpstream)
	r.guard.SetLimits(1<<40, 0)
	r.h2().post(1).data(1, true, h2Window).await(`1 "whole"`)
}

func TestAnUploadWithoutRoomIsRefusedWhileItsUpstreamIsStillNotReading(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	r.guard.SetLimits(1<<40, 0)
	h := r.h2().post(1).data(1, false, "x")
	upstream := r.origin.acceptH2(streamWindow(0)).await(":method=POST")
	h.data(1, false, h2Window[1:]).await("1 :status=503")
	upstream.await("1 reset CANCEL")
}

func TestRoomIsKeptForAnHTTP2ResponseUntilItBegins(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	h := r.h2().get(1)
	upstream := r.origin.accept().expect(getUp)
	before := r.guard.Usage().AwaitedResponses
	upstream.send(eventHead)
	h.await(":status=200")
	if after := r.guard.Usage().AwaitedResponses; before != 1 || after != 0 {
		t.Errorf("%d responses were awaited, and then %d", before, after)
	}
}

func TestRoomIsKeptForAnHTTP2UpstreamsResponseUntilItBeginsOrFails(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	client := r.client(post)
	upstream := r.origin.acceptH2().await(" end")
	before := r.guard.Usage().AwaitedResponses
	r.must(upstream.WriteRSTStream(1, http2.ErrCodeInternal))
	client.expectError(502).send(post)
	upstream.await(" end").request(3, false, ":status", "200")
	client.head()
	if after := r.guard.Usage().AwaitedResponses; before != 1 || after != 0 {
		t.Errorf("%d responses were awaited, and then %d", before, after)
	}
}

func TestHTTP2ResetsTheStreamsPastAFewPendingRefusals(t *testing.T) {
	r := plainRig(t, "")
	h := r.h2(streamWindow(0)).post(1, "content-length", "1").sync() // So no refusal can end, and the connection is not parked.
	r.guard.Impose(overload.CriticalPressure)
	for i := range uint32(http2server.MaxRefusals) {
		h.get(2*i + 3).await(":status=503")
	}
	h.get(101).expect("101 reset REFUSED_STREAM")
	r.must(h.WriteWindowUpdate(3, 1000))
	h.await(" end")
	id := uint32(101)
	r.eventually("there is room for another", func() bool {
		id += 2
		return h.get(id).next() == "503"
	})
}

func TestAParkedHTTP2ConnectionIsToldThatItsRequestWasNotServed(t *testing.T) {
	r := plainRig(t, routeTo("/", "no://op", ""))
	h := r.h2().get(1).await("1 :status=200")
	r.eventually("the connection is parked", r.allParked)
	r.guard.Impose(overload.CriticalPressure)
	h.get(3).expect("goaway 1 NO_ERROR", "closed")
}

func TestAnHTTP2UploadThatIsAnsweredUnreadIsNotKept(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE filters = 'Respond=200,ok'")
	h := r.h2(streamWindow(0)).post(1).await("1 :status=200") // The response cannot end.
	h.data(1, false, h2Window).sync()
	r.expectBuffered(0)
}

func TestAParkedHTTP2ConnectionKeepsNothingOfALargeHeader(t *testing.T) {
	const connections = 100
	r := plainRig(t, "")
	inUse := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := inUse()
	for range connections {
		r.h2().get(1, "x", strings.Repeat("~", 100<<10)).await(":status=431")
	}
	r.eventually("the connections are parked", r.allParked)
	if each := (inUse() - before) / connections; each > 30<<10 {
		t.Errorf("each takes %d bytes", each)
	}
}

func TestAnHTTP2ConnectionCanBeEvictedAfterARequest(t *testing.T) {
	r := plainRig(t, routeTo("/", "no://op", ""))
	h := r.h2().get(1).await(":status=200")
	r.awaitIdle(h.peer, 0)
}

func TestAResponseIsAwaitedOnceUntilItsFinalHeadersWhateverTheClientSpeaks(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	expectAwaited := func(when string, want int64) {
		t.Helper()
		if got := r.guard.Usage().AwaitedResponses; got != want {
			t.Fatalf("%s: %d responses are awaited", when, got)
		}
	}
	client := r.client(get)
	upstream := r.origin.acceptH2().await(":method").request(1, false, ":status", "103", "link", "</a>")
	client.head()
	expectAwaited("after an interim response", 1)
	upstream.respondOK(1)
	client.expect(ok)
	expectAwaited("after the final one", 0)

	r = plainRig(t, h2Upstream+"$ROUTE")
	r.h2().get(1)
	r.origin.acceptH2().await(":method")
	expectAwaited("with HTTP/2 on both sides", 1)
}

func TestAShortBodyGetsNoLargeWindowInEitherDirection(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	piece := h2Window[:h2FrameSize]
	// The last byte shows that the gateway has finished with the read before it.
	pass := func(from, to h2Peer) {
		t.Helper()
		from.data(1, false, piece)
		to.await(`x"`)
		from.data(1, false, "y")
		to.await(`y"`)
		r.must(from.WritePing(false, [8]byte{}))
		for {
			frame, err := from.ReadFrame()
			r.must(err)
			switch frame := frame.(type) {
			case *http2.WindowUpdateFrame:
				if frame.StreamID == 1 && int(frame.Increment) > len(h2Window) {
					t.Errorf("the window grows by %d", frame.Increment)
				}
			case *http2.PingFrame:
				return
			}
		}
	}
	h := r.h2().request(1, false, grpcFields()...)
	upstream := r.origin.acceptH2().await(":method")
	pass(h, upstream)
	pass(upstream.request(1, false, ":status", "200"), h)
}
