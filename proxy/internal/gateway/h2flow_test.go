package gateway

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/pipeline"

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

func TestAnHTTP2UploadGetsWindowOnlyAsItsUpstreamReads(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $UPSTREAM max_requests = 1\nqueue_timeout = '1m'")
	h := r.h2().get(1)
	first := r.origin.accept().expect(getUp) // So the upload waits in the queue.
	h.sync().post(3, "content-length", "2000000").data(3, false, h2Window)
	r.must(h.WritePing(false, [8]byte{}))
	if frame, err := h.ReadFrame(); err != nil || frame.Header().Type != http2.FramePing {
		t.Fatalf("got %v, %v", frame, err)
	}
	first.send(okClosed)
	r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nContent-Length: 2000000\n\n" + h2Window)
	h.awaitWindow(3, 3<<18)
}

func TestOnlyAFewUploadsAtATimeGetALargeWindow(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	h, piece := r.h2().sync(), strings.Repeat("x", 2*h2FrameSize)
	upload := func(id uint32) (large bool) {
		h.post(id, "content-length", "2000000")
		upstream := r.origin.accept()
		upstream.head()
		for range 6 {
			h.data(id, false, piece)
			upstream.expect(piece)
		}
		r.must(h.WritePing(false, [8]byte{}))
		for {
			frame, err := h.ReadFrame()
			r.must(err)
			switch frame := frame.(type) {
			case *http2.WindowUpdateFrame:
				large = large || (frame.StreamID == id && frame.Increment > 1<<19)
			case *http2.PingFrame:
				return large
			}
		}
	}
	for i := range uint32(9) {
		if large := upload(2*i + 1); large != (i < 8) {
			t.Errorf("upload %d has a large window: %t", i, large)
		}
	}
	r.must(h.WriteRSTStream(1, http2.ErrCodeCancel))
	id := uint32(99)
	r.eventually("the next one gets that of the first", func() bool {
		id += 2
		return upload(id)
	})
}

func TestUploadsThatWaitHoldUpNoOtherOnTheirConnection(t *testing.T) {
	r := secureRig(t, "$ROUTE $UPSTREAM max_requests = 2\nqueue_timeout = '1m'")
	r.origin.serve(countingUpstream)
	client, body := r.h2Client(), make([]byte, 3<<20)
	var all sync.WaitGroup
	for i := range 13 {
		all.Go(func() {
			if response, err := client.Do(r.h2Request("POST", "/", bytes.NewReader(body))); err != nil || response.Body.Close() != nil {
				t.Error(err)
			}
		})
		if i == 0 {
			all.Wait() // So that the others share its connection.
		}
	}
	all.Wait()
}

func TestAnHTTP2ClientCannotSendPastItsWindow(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $UPSTREAM max_requests = 1\nqueue_timeout = '1m'")
	r.pass(get)
	r.h2().post(1, "content-length", "2000000").data(1, false, h2Window+"x").expect("1 reset FLOW_CONTROL_ERROR")
}

func TestWhatNoOwnerReadsIsGrantedAgain(t *testing.T) {
	const connectionWindow = 41156608
	for name, send := range map[string]func(h h2Peer, id uint32){
		"the rest of a stream that ends": func(h h2Peer, id uint32) {
			h.post(id, "content-length", "65536").data(id, true, h2Window)
		},
		"frames for a stream that was reset": func(h h2Peer, id uint32) {
			h.post(id, "X", "").data(id, false, h2Window)
		},
		"padding": func(h h2Peer, id uint32) {
			h.post(id, "content-length", "256")
			for i := range 256 {
				h.rig.must(h.WriteDataPadded(id, i == 255, []byte("x"), make([]byte, 254)))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := plainRig(t, "")
			r.addFilter("Slow", func(*pipeline.Request) error {
				<-time.After(100 * time.Millisecond) // By then the body has arrived.
				return nil
			})
			r.reload(routeTo("/", "no://op", "filters = 'Slow'"))
			h := r.h2().sync()
			for i := range uint32(connectionWindow/4/len(h2Window) + 1) {
				send(h, 2*i+1)
			}
			h.awaitWindow(0, connectionWindow/4)
		})
	}
}

func TestAClientThatHasPausedGetsAllOfItsResponseAfterADrain(t *testing.T) {
	t.Parallel()
	const size = 600 << 10
	r := plainRig(t, "$ROUTE filters = [{ name = 'Respond', args = { status = 200, body = '"+strings.Repeat("x", size)+"' } }]")
	p := r.dial(0)
	r.must(p.socket.SetReadBuffer(128 << 10))
	h := p.startH2(streamWindow(size))
	r.must(h.WriteWindowUpdate(0, size))
	h.get(1).await(":status=200")
	r.startDrain()
	<-time.After(4500 * time.Millisecond) // Past the two GOAWAYs and the silence that ends a lingering close.
	for left := size; left > 0; {
		r.must(h.WriteWindowUpdate(0, 1))
		_, n := h.nextData()
		left -= n
	}
}

func TestAnHTTP2UploadMayRestWhileItsResponseMoves(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER stall_timeout = '1s'")
	h := r.h2().post(1)
	upstream := r.origin.accept().expect(chunkedUp).send(okLine + chunked)
	for range 15 {
		<-time.After(100 * time.Millisecond)
		upstream.send("1\nx\n")
		h.await(`1 "x"`)
	}
	h.data(1, false, "y")
	upstream.expect("1\ny\n")
}
