package gateway

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"sluice/proxy/internal/listener"

	"golang.org/x/net/http2"
)

// nextData returns the stream and the size of the next DATA frame.
func (h h2Peer) nextData() (id uint32, size int) {
	h.rig.Helper()
	for {
		frame, err := h.ReadFrame()
		h.rig.must(err)
		if data, is := frame.(*http2.DataFrame); is {
			return data.StreamID, len(data.Data())
		}
	}
}

func endlessUpstream(w http.ResponseWriter, _ *http.Request) { _, _ = io.Copy(w, zeros{}) }

func TestAnHTTP2ResponseKeepsToBothWindows(t *testing.T) {
	wire(t, "", func(r *rig) {
		h := r.h2(streamWindow(1)).get(1)
		r.origin.accept().expect(getUp).send(okLine + "Content-Length: 6\n\nabcdef")
		h.expect("1 :status=200 content-length=6", `1 "a"`)
		r.must(h.WriteSettings(streamWindow(0)))
		r.must(h.WriteWindowUpdate(1, 3))
		h.expect(`1 "bc"`)
		r.must(h.WriteSettings(streamWindow(1), streamWindow(1<<20)))
		h.expect(`1 "def" end`)
	})
}

func TestHTTP2StreamsTakeTurnsAndHoldUpNoHeaders(t *testing.T) {
	t.Parallel()
	r := plainRig(t, routeTo("/none", "no://op", "")+"$ROUTE filters = [{ name = 'Respond', args = { status = 200, body = '"+strings.Repeat("x", 1<<20)+"' } }]")
	h := r.h2(streamWindow(1 << 30)).get(1)
	for left := 65535; left > 0; {
		_, size := h.nextData()
		left -= size
	}
	h.get(3).await("3 :status=200").get(5).await("5 :status=200")
	h.request(7, true, h2Fields("GET", "/none", "gw")...).await("7 :status=200")

	counts := map[uint32]int{}
	for range 30 {
		r.must(h.WriteWindowUpdate(0, 1000))
		id, size := h.nextData()
		counts[id] += size
	}
	if got := fmt.Sprint(counts); got != "map[1:10000 3:10000 5:10000]" {
		t.Errorf("the streams got %s", got)
	}
}

func TestAnHTTP2ClientThatReadsNothingHoldsUpItsUpstream(t *testing.T) {
	wire(t, "", func(r *rig) {
		for _, window := range []uint32{0, 1 << 30} {
			h := r.h2(streamWindow(window)).get(1)
			r.must(h.WriteWindowUpdate(0, 1<<30))
			upstream := r.origin.accept().expect(getUp).send(okLine + "Content-Length: 9999999999\n\n")
			r.must(upstream.SetWriteDeadline(time.Now().Add(time.Second)))
			if taken, _ := io.CopyN(upstream, zeros{}, 200<<20); taken == 200<<20 {
				r.Errorf("with a window of %d, the gateway took all", window)
			}
		}
	})
}

func TestAnHTTP2UploadGetsWindowOnlyAsItsUpstreamReads(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $UPSTREAM max_requests = 1\nqueue_timeout = '1m'")
	h := r.h2().get(1)
	first := r.origin.accept().expect(getUp) // So the upload waits in the queue.
	body := strings.Repeat("x", 1<<20)
	h.sync().post(3, "content-length", "2000000").data(3, false, body)
	r.must(h.WritePing(false, [8]byte{}))
	if frame, err := h.ReadFrame(); err != nil || frame.Header().Type != http2.FramePing {
		t.Fatalf("got %v, %v", frame, err)
	}
	first.send(okClosed)
	r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nContent-Length: 2000000\n\n" + body)
	for granted := uint32(0); granted < 3<<18; {
		frame, err := h.ReadFrame()
		r.must(err)
		if update, is := frame.(*http2.WindowUpdateFrame); is && update.StreamID == 3 {
			granted += update.Increment
		}
	}
}

func TestAnHTTP2ClientCannotSendPastItsWindows(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $UPSTREAM max_requests = 1\nqueue_timeout = '1m'")
	r.pass(get)
	window := strings.Repeat("x", 1<<20)
	h := r.h2().post(1).data(1, false, window+"x").expect("1 reset FLOW_CONTROL_ERROR")
	r.must(h.peer.Close())

	h = r.h2()
	for id := uint32(1); id <= 7; id += 2 {
		h.post(id).data(id, false, window)
	}
	h.post(9).data(9, false, "x").expect("goaway 9 FLOW_CONTROL_ERROR")
}

func TestWhatIsSentToEndedStreamsIsGrantedAgain(t *testing.T) {
	t.Parallel()
	r := plainRig(t, routeTo("/", "no://op", ""))
	h, window := r.h2(), strings.Repeat("x", 1<<20)
	for id := uint32(1); id < 20; id += 2 {
		h.post(id, "content-length", "2000000").data(id, false, window).request(id, true, "x", "y").sync()
	}
	h.get(21).await("21 :status=200")
}

func TestHTTP2ClientsThatStallAreEnded(t *testing.T) {
	wire(t, "$SERVER stall_timeout = '300ms'\n$ROUTE", func(r *rig) {
		r.origin.serve(endlessUpstream)
		noBody := r.h2().post(1, "content-length", "1")
		noWindow := r.h2(streamWindow(0)).get(1)
		noConnWindow := r.h2(streamWindow(1 << 30)).get(1)
		halfFrame, halfBlock := r.h2(), r.h2()
		halfFrame.peer.send("\x00\x00")
		r.must(halfBlock.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte{0x82}}))

		noBody.await("1 :status=408")
		noWindow.await("1 reset CANCEL")
		noConnWindow.await("1 reset CANCEL")
		halfFrame.expect("goaway 0 ENHANCE_YOUR_CALM", "closed")
		halfBlock.expect("goaway 0 ENHANCE_YOUR_CALM", "closed")
		for _, h := range []h2Peer{noBody, noWindow, noConnWindow, halfFrame, halfBlock} {
			r.must(h.peer.Close())
		}
		r.expectMetric("sluice_client_connections 0")

		deaf := r.h2(streamWindow(1 << 30)).get(1)
		r.must(deaf.WriteWindowUpdate(0, 1<<30))
		r.expectMetric(`sluice_requests_total{route="all",status="200"} 3`)
		r.expectMetric("sluice_client_connections 0")
	})
}

func TestWaitingForATurnOnASlowConnectionIsNoStall(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$SERVER stall_timeout = '1s'\n$ROUTE")
	r.origin.serve(endlessUpstream)
	h := r.h2(streamWindow(1 << 30))
	for id := uint32(1); id < 60; id += 2 {
		h.get(id)
	}
	for range 30 {
		<-time.After(100 * time.Millisecond)
		r.must(h.WriteWindowUpdate(0, 1000))
	}
	var text strings.Builder
	r.WriteMetrics(&text)
	if strings.Contains(text.String(), `route="all",status=`) {
		t.Error("a request has ended")
	}
}

func TestAnIdleHTTP2ConnectionIsParkedAndTimesOutWhateverItPings(t *testing.T) {
	wire(t, "$ROUTE", func(r *rig) {
		r.origin.serveName("a")
		h := r.h2()
		for id := uint32(1); id <= 3; id += 2 {
			h.get(id).await(`"a" end`)
			r.eventually("the connection is parked", r.allParked)
		}
		r.reload("$SERVER idle_timeout = '500ms'\n$ROUTE")
		quiet := r.h2().get(1).await(`"a" end`)
		h.get(5).await(`"a" end`)
		go r.drip(h.peer, []byte("\x00\x00\x08\x06\x00\x00\x00\x00\x0012345678"))
		h.expect("goaway 2147483647 NO_ERROR", "goaway 5 NO_ERROR", "closed")
		quiet.expect("goaway 2147483647 NO_ERROR", "goaway 1 NO_ERROR", "closed")
	})
}

func TestADrainServesTheHTTP2RequestsThatAreOnTheirWay(t *testing.T) {
	wire(t, "", func(r *rig) {
		h := r.h2().get(1)
		first := r.origin.accept().expect(getUp)
		drained := r.startDrain()
		h.expect("goaway 2147483647 NO_ERROR").get(3)
		r.must(h.WritePing(true, [8]byte{}))
		h.expect("goaway 3 NO_ERROR").post(5).data(5, true, "ignored")
		r.origin.accept().expect(getUp).send(ok)
		h.expect(h2OK(3)...)
		first.send(ok)
		h.expect(h2OK(1)...).expect("closed")
		r.must(h.peer.Close())
		<-drained
		r.origin.expectNoConnection()
	})
}

func TestADrainWaitsForAnHTTP2ConnectionsFirstRequest(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.origin.serveName("a")
	start := time.Now()
	h := r.h2().sync()
	r.startDrain()
	<-time.After(2 * listener.DrainWait)
	r.must(h.WritePing(false, [8]byte{}))
	frame, err := h.ReadFrame()
	if time.Since(start) >= listener.FirstRequestGrace {
		t.Skip("the machine is too busy to ask in time")
	}
	if err != nil || frame.Header().Type != http2.FramePing {
		t.Fatalf("got %v, %v", frame, err)
	}
	h.get(1).await(`1 "a" end`)
}
