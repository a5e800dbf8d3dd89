package gateway

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	own "sluice/proxy/internal/http2"
	"sluice/proxy/internal/http2server"
	"sluice/proxy/internal/pipeline"
)

func TestHTTP2AnnouncesItsLimits(t *testing.T) {
	t.Parallel()
	h := plainRig(t, "").h2()
	got := ""
	for !strings.Contains(got, "connection") {
		frame, err := h.ReadFrame()
		h.rig.must(err)
		switch frame := frame.(type) {
		case *http2.SettingsFrame:
			_ = frame.ForeachSetting(func(setting http2.Setting) error {
				got += setting.String()
				return nil
			})
		case *http2.WindowUpdateFrame:
			got += fmt.Sprint(" connection ", 65535+frame.Increment)
		}
	}
	const want = "[MAX_CONCURRENT_STREAMS = 250][ENABLE_CONNECT_PROTOCOL = 1][INITIAL_WINDOW_SIZE = 65536][MAX_HEADER_LIST_SIZE = 131072] connection 41156608"
	if got != want {
		t.Errorf("got %s", got)
	}
}

func TestHTTP2RefusesAStreamOverTheLimit(t *testing.T) {
	t.Parallel()
	r := plainRig(t, routeTo("/", "no://op", ""))
	h := r.h2()
	for i := range uint32(http2server.MaxStreams + 1) {
		h.post(2*i+1, "content-length", "1")
	}
	h.expect("501 reset REFUSED_STREAM").data(501, true, "x").data(1, true, "x").await("1 :status=200").get(503).await("503 :status=200")
}

func TestStreamsThatAreResetCountUntilTheirWorkHasEnded(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.addFilter("Wait", func(*pipeline.Request) error {
		<-r.Context().Done()
		return nil
	})
	r.reload("$ROUTE filters = 'Wait'")
	h := r.h2()
	for i := range uint32(2*http2server.MaxStreams + 1) {
		r.must(h.get(2*i+1).WriteRSTStream(2*i+1, http2.ErrCodeCancel))
	}
	h.expect("1001 reset REFUSED_STREAM")
}

func TestAFloodGetsAGoAwayWhileOthersAreServed(t *testing.T) {
	const overhead, resets = 2 * own.MaxOverheadFrames, 2 * own.MaxRapidResets
	repeated := h2Block("x", strings.Repeat("v", 4000)).Bytes()
	for name, flood := range map[string]struct {
		count int
		send  func(h h2Peer, id uint32)
	}{
		"streams that it resets":     {resets, func(h h2Peer, id uint32) { _ = h.post(id, "content-length", "1").WriteRSTStream(id, 0) }},
		"streams that it gets reset": {resets, func(h h2Peer, id uint32) { _ = h.post(id, "content-length", "1").WriteWindowUpdate(id, 0) }},
		"malformed requests":         {resets, func(h h2Peer, id uint32) { h.get(id, "X", "") }},
		"streams over the limit":     {resets, func(h h2Peer, id uint32) { h.post(id, "content-length", "1") }},
		"PING":                       {overhead, func(h h2Peer, _ uint32) { _ = h.WritePing(false, [8]byte{}) }},
		"SETTINGS":                   {overhead, func(h h2Peer, _ uint32) { _ = h.WriteSettings() }},
		"PRIORITY":                   {overhead, func(h h2Peer, id uint32) { _ = h.WritePriority(id, http2.PriorityParam{}) }},
		"unknown frames":             {overhead, func(h h2Peer, _ uint32) { _ = h.WriteRawFrame(0xff, 0, 0, nil) }},
		"window updates":             {overhead, func(h h2Peer, _ uint32) { _ = h.WriteWindowUpdate(0, 1) }},
		"empty DATA":                 {overhead, func(h h2Peer, _ uint32) { _ = h.WriteData(1, false, nil) }},
		"resets of a closed stream":  {overhead, func(h h2Peer, _ uint32) { _ = h.WriteRSTStream(1, 0) }},
		"DATA for a reset stream": {overhead, func(h h2Peer, _ uint32) {
			_ = h.WriteData(1, false, []byte("xx"))
		}},
		"CONTINUATION": {own.MaxBlockFrames + 1, func(h h2Peer, id uint32) {
			if id == 3 {
				_ = h.WriteHeaders(http2.HeadersFrameParam{StreamID: 3})
			} else {
				_ = h.WriteContinuation(3, false, nil)
			}
		}},
		"a huge block": {1, func(h h2Peer, id uint32) {
			h.get(id, "x", strings.Repeat("~", 100<<10), "y", strings.Repeat("~", 100<<10))
		}},
		"a block that expands": {1, func(h h2Peer, id uint32) {
			const latestEntry = "\xbe"
			_ = h.WriteHeaders(http2.HeadersFrameParam{StreamID: id, EndHeaders: true, BlockFragment: []byte(string(repeated) + strings.Repeat(latestEntry, 40))})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := plainRig(t, routeTo("/", "no://op", ""))
			other, h := r.h2().sync(), r.h2().post(1, "content-length", "1")
			for i := range uint32(flood.count) {
				flood.send(h, 2*i+3)
			}
			h.await("ENHANCE_YOUR_CALM").expect("closed")
			other.get(1).await("1 :status=200")
			r.must(errors.Join(h.peer.Close(), other.peer.Close()))
			r.eventually("all is given back", func() bool { return r.guard.Usage().Work == 0 && r.OpenConnections() == 0 })
		})
	}
}

func TestAWindowThatIsOpenedByTheByteIsAFlood(t *testing.T) {
	r := plainRig(t, "$ROUTE filters = [{ name = 'Respond', args = { status = 200, body = '"+strings.Repeat("x", 60000)+"' } }]")
	h := r.h2(streamWindow(0)).get(1).await("1 :status=200")
	for got := ""; !strings.Contains(got, "ENHANCE_YOUR_CALM"); got = h.event() {
		if strings.HasSuffix(got, "end") || got == "closed" || got == "silence" {
			t.Fatalf("got %s", got)
		}
		_ = h.WriteWindowUpdate(1, 1)
	}
}

func TestRequestsEarnThePingsAndResetsThatComeWithThem(t *testing.T) {
	r := plainRig(t, routeTo("/", "no://op", ""))
	h := r.h2()
	for id := uint32(1); id < 4*own.MaxOverheadFrames; id += 2 {
		h.get(id).await(":status=200")
		r.must(errors.Join(h.WritePing(false, [8]byte{}), h.WriteWindowUpdate(0, 1), h.WriteRSTStream(id, 0)))
	}
}

func TestStreamsThatAreGivenUpAfterAWhileAreNoFlood(t *testing.T) {
	t.Parallel()
	r := plainRig(t, routeTo("/", "no://op", ""))
	h, id := r.h2(), uint32(1)
	for range 2 * own.MaxRapidResets / 200 {
		for i := range uint32(200) {
			h.post(id+2*i, "content-length", "1")
		}
		h.sync()
		<-time.After(110 * time.Millisecond)
		for range 200 {
			r.must(h.WriteRSTStream(id, http2.ErrCodeCancel))
			id += 2
		}
	}
	h.sync()
}

func TestAClientMayReadWhatItHasBufferedInSmallSteps(t *testing.T) {
	const size, step = 1 << 20, 100
	r := plainRig(t, "$ROUTE filters = [{ name = 'Respond', args = { status = 200, body = '"+strings.Repeat("x", size)+"' } }]")
	h := r.h2(streamWindow(size))
	r.must(h.WriteWindowUpdate(0, 2*size))
	h.get(1).await(" end")
	update := func() {
		for range size / step {
			_ = errors.Join(h.WriteWindowUpdate(0, step), h.WriteWindowUpdate(1, step))
		}
	}
	update()
	h.sync()
	update() // These give back nothing.
	h.await("ENHANCE_YOUR_CALM")
}

func TestAnsweredRequestsEarnResets(t *testing.T) {
	r := plainRig(t, routeTo("/", "no://op", ""))
	h := r.h2()
	for id := uint32(1); id < 12*own.MaxRapidResets; id += 4 {
		r.must(h.post(id, "content-length", "1").WriteRSTStream(id, http2.ErrCodeCancel))
		h.get(id + 2).await(":status=200")
	}
}

func TestATrailerThatIsTooLargeIsNotPassedOnInPart(t *testing.T) {
	t.Parallel()
	plainRig(t, "").h2().post(1, "content-length", "0").request(1, true, "x", strings.Repeat("v", 33<<10)).expect("1 reset PROTOCOL_ERROR")
}
