package gateway

import (
	"io"
	"testing"
	"time"
)

func TestFramesThatAlwaysArriveInPartsAreNoStall(t *testing.T) {
	t.Parallel()
	const ping = "\x00\x00\x08\x06\x00\x00\x00\x00\x0012345678"
	h := plainRig(t, "$ROUTE $SERVER stall_timeout = '1s'").h2()
	h.peer.send(ping[:1])
	for range 30 {
		<-time.After(50 * time.Millisecond)
		h.peer.send(ping[1:] + ping[:1])
	}
	h.peer.send(ping[1:])
	h.request(1, true).expect("1 reset PROTOCOL_ERROR")
}

func TestAnHTTP2ConnectionWithARequestIsNeitherIdleNorEvictable(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	h := r.h2().get(1)
	upstream := r.origin.accept().expect(getUp).send(ok)
	r.awaitIdle(h.expect(h2OK(1)...).peer, 0)
	h.get(3)
	upstream.expect(getUp)
	r.reload("$ROUTE $SERVER idle_timeout = '1ms'")
	<-time.After(20 * time.Millisecond)
	r.must(h.WritePing(false, [8]byte{})) // Each frame makes it look at its timeouts.
	<-time.After(50 * time.Millisecond)
	if evictable(r.connOf(h.peer)) {
		t.Error("it can be evicted")
	}
	upstream.send(ok)
	h.expect(h2OK(3)...)
}

func TestTheSecondGoAwayWaitsForThePing(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	h := r.h2().get(1)
	upstream := r.origin.accept().expect(getUp)
	start := time.Now()
	r.startDrain()
	h.expect("goaway 2147483647 NO_ERROR", "goaway 1 NO_ERROR")
	if waited := time.Since(start); waited < time.Second {
		t.Errorf("it came after %v", waited)
	}
	upstream.send(ok)
	r.must(h.expect(h2OK(1)...).peer.Close())
}

func TestAClientThatIsStillSendingGetsItsGoAwayAndNoReset(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	h := r.h2()
	r.must(h.WriteWindowUpdate(0, 0))
	_, err := h.peer.Write(make([]byte, 100<<10))
	r.must(err)
	h.expect("goaway 0 PROTOCOL_ERROR").peer.expectEnd()
	h.peer.send("x") // It would fail after a reset.
}

func TestAnHTTP2ClientThatReadsNothingIsReset(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER stall_timeout = '300ms'")
	r.origin.serve(endlessUpstream)
	h := r.h2(streamWindow(1 << 30))
	r.must(h.WriteWindowUpdate(0, 1<<30))
	h.get(1).await("1 :status=200")
	r.expectMetric("sluice_client_connections 0")
	if _, err := io.Copy(io.Discard, h.peer); err == nil {
		t.Error("the kernel was left to deliver the rest")
	}
}
