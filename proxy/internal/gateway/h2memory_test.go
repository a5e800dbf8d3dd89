package gateway

import (
	"fmt"
	"strings"
	"testing"

	"sluice/proxy/internal/http2server"
	"sluice/proxy/internal/overload"

	"golang.org/x/net/http2"
)

func (r *rig) expectBuffered(size int) {
	r.Helper()
	r.expectMetric(fmt.Sprint("sluice_buffer_memory_used_bytes ", size))
}

func TestHTTP2UploadsThatNobodyReadsCountAgainstTheBudget(t *testing.T) {
	r := secureRig(t, "$ROUTE $SERVER buffer_memory = '5376KB'\n$UPSTREAM max_requests = 1\nqueue_timeout = '1m'")
	first := r.dial(0)
	h := first.startH2().request(1, true, h2Fields("GET", "/", "gw")...)
	r.origin.accept().expect(getUp) // so the others wait in the queue
	for i := range uint32(5) {
		h.request(2*i+3, false, h2Fields("POST", "/", "gw")...)
	}
	r.expectBuffered(4<<20 + 5*32<<10)

	other := r.dial(0).startH2()
	if got := other.request(1, false, h2Fields("POST", "/", "gw")...).next(); got != "503" {
		t.Errorf("an upload in the budget's last quarter: %s", got)
	}
	r.expectMetric("sluice_buffer_memory_refused_total 1")
	r.must(first.Close())
	r.expectBuffered(0)
}

func TestSlowHTTP2UploadsHoldNoWindowAndOutlastAFullBudget(t *testing.T) {
	r := secureRig(t, "$ROUTE $SERVER buffer_memory = '1MB'")
	h := r.dial(0).startH2().request(1, false, h2Fields("POST", "/", "gw")...)
	upstream := r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nTransfer-Encoding: chunked\n\n")
	r.expectBuffered(0)
	r.guard.SetLimits(1<<40, 0)
	for range 3 {
		r.must(h.WriteData(1, false, []byte("body")))
		upstream.expect("4\nbody\n")
	}
	r.must(h.WriteData(1, true, nil))
	upstream.expect("0\n\n").send(ok)
	if got := h.next(); got != "200" {
		t.Errorf("got %s", got)
	}
}

func TestHTTP2ResetsTheStreamsPastAFewPendingRefusals(t *testing.T) {
	r := secureRig(t, "")
	h := r.dial(0).startH2()
	r.must(h.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize})) // so no refusal can end
	r.guard.Impose(overload.CriticalPressure)
	const streams = http2server.MaxRefusedStreams + 5
	for i := range uint32(streams) {
		h.request(2*i+1, true, h2Fields("GET", "/", "gw")...)
	}
	for resets := 0; resets < streams-http2server.MaxRefusedStreams; {
		frame, err := h.ReadFrame()
		r.must(err)
		if _, is := frame.(*http2.RSTStreamFrame); is {
			resets++
		}
	}
}

func TestAnHTTP2UploadThatIsAnsweredUnreadHoldsNoWindow(t *testing.T) {
	r := secureRig(t, "$ROUTE filters = [{ name = 'Respond', args = { status = 200, body = '"+strings.Repeat("x", 2*http2server.BufferedResponse)+"' } }]")
	h := r.dial(0).startH2()
	r.must(h.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize})) // so the reply cannot end
	h.request(1, false, h2Fields("POST", "/", "gw")...)
	for {
		frame, err := h.ReadFrame()
		r.must(err)
		if _, isHead := frame.(*http2.MetaHeadersFrame); isHead {
			break
		}
	}
	r.expectBuffered(0)
}
