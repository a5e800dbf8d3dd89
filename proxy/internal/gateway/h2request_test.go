package gateway

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"sluice/chain"
	"sluice/proxy/internal/overload"
)

// withStream routes everything through a filter that replaces the body of the response.
func (r *rig) withStream(uri string, body func(*chain.Exchange) io.Reader) {
	r.vocabulary.Filters["Stream"] = func(*chain.Setup) chain.Filter {
		return chain.Filter{Post: func(x *chain.Exchange) error {
			x.Response.Stream = body(x)
			x.Response.Length = chain.UnknownLength
			return nil
		}}
	}
	r.reload(routeTo("/", uri, "filters = 'Stream'"))
}

func TestAnHTTP2UploadThatDripsOrStopsGetsA408(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER stall_timeout = '300ms'")
	h := r.h2().post(1, "content-length", "30000")
	go r.drip(h.peer, []byte("\x00\x00\x01\x00\x00\x00\x00\x00\x01x"))
	h.await("1 :status=408")

	r.reload("$ROUTE $SERVER stall_timeout = '300ms'\nmin_upload_rate = 0")
	r.h2().request(1, false, grpcFields("content-length", "1")...).await("grpc-status=4") // With a length, it is no stream.
}

func TestAMalformedHTTP2BodyIsTheClientsError(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	h := r.h2().post(1, "content-length", "0").request(1, true, "x", "\x01").await("1 :status=400")
	h.post(3, "content-length", "2").data(3, true, "x")
	r.expectMetric(`sluice_requests_total{route="",status="400"} 2`)
	r.origin.expectNoConnection()
}

func TestALargeGetKeepsItsLengthDespiteATrailer(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.h2().request(1, false, h2Fields("GET", "/", "gw", "trailer", "x", "content-length", "40000")...)
	if head := r.origin.accept().head(); !strings.Contains(head, "Content-Length: 40000") {
		t.Errorf("got %q", head)
	}
}

func TestTheGatewaysOwnAnswerToAnHTTP2HeadHasNoBody(t *testing.T) {
	t.Parallel()
	h := plainRig(t, "$ROUTE filters = 'Respond=200,ok'").h2().request(1, true, h2Fields("HEAD", "/", "gw")...)
	if got := h.event(); !strings.HasSuffix(got, " end") {
		t.Errorf("got %s", got)
	}
}

func TestAnHTTP2ClientIsToldToContinueOnceAndOnlyIfItWaits(t *testing.T) {
	t.Parallel()
	const proceed = "HTTP/1.1 100 Continue\n\n"
	r := plainRig(t, "")
	h := r.h2()
	for id := 1; id < 20; id += 2 { // Some of these get the state of an earlier one from the pool.
		h.post(uint32(id), "expect", "100-continue", "content-length", "1")
		upstream := r.origin.accept()
		upstream.head()
		upstream.send(proceed + proceed)
		h.expect(fmt.Sprint(id, " :status=100")).data(uint32(id), true, "x")
		upstream.expect("x").send(okClosed)
		h.expect(h2OK(id)...)
	}
	h.get(21, "expect", "100-continue")
	upstream := r.origin.accept()
	upstream.head()
	upstream.send(proceed + ok)
	h.expect(h2OK(21)...)
}

func TestAFilterMayAnswerWithAnHTTP2RequestsOwnBody(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.withStream("no://op", func(x *chain.Exchange) io.Reader { return x.Request.Stream })
	h := r.h2().post(1, "expect", "100-continue").await("1 :status=200")
	h.data(1, true, "echo").expect(`1 "echo"`, `1 "" end`) // No 100 follows the final headers.
}

type panicReader struct{}

func (panicReader) Read([]byte) (int, error) { panic("a filter's body") }

func TestAResponseBodyThatPanicsCostsOnlyItsStream(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.withStream("no://op", func(*chain.Exchange) io.Reader { return panicReader{} })
	r.h2().get(1).await("1 reset INTERNAL_ERROR").get(3).await("3 :status=200")
}

func TestAResponseThatAFilterCutsIsResetWhileItsUploadGoesOn(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.withStream("$URI", func(*chain.Exchange) io.Reader { return iotest.ErrReader(io.ErrUnexpectedEOF) })
	h := r.h2().post(1)
	r.origin.accept().expect(chunkedUp).send(ok)
	h.await("1 reset INTERNAL_ERROR")
}

func TestHighPressureRefusesOnlyHTTP2RequestsWithABody(t *testing.T) {
	r := plainRig(t, routeTo("/", "no://op", ""))
	h := r.h2().post(1, "content-length", "1").sync() // So the connection is not parked.
	r.guard.Impose(overload.HighPressure)
	h.get(3).await("3 :status=200").post(5).await("5 :status=503")
}

func TestManyHTTP2HeadersCountAgainstTheBudget(t *testing.T) {
	r := plainRig(t, h2Upstream+"$ROUTE")
	r.guard.SetLimits(1<<40, 0)
	many := slices.Repeat([]string{"x", "y"}, 1000)
	h := r.h2().get(1, many...).await("1 :status=503").get(3)
	r.origin.acceptH2().await("1 :method").request(1, true, append([]string{":status", "200"}, many...)...)
	h.await("3 :status=503")
}

func TestAWebSocketOverHTTP2HasNoLengthAndIsResetWhenCut(t *testing.T) {
	t.Parallel()
	for config, cut := range map[string]func(*peer){"": (*peer).reset, "$ROUTE $SERVER tunnel_timeout = '100ms'": func(*peer) {}} {
		r := plainRig(t, config)
		h := r.h2().request(1, false, append([]string{":protocol", "websocket"}, h2Fields("CONNECT", "/", "gw", "content-length", "5")...)...)
		upstream := r.origin.accept()
		if head := upstream.head(); strings.Contains(head, "Content-Length") {
			t.Errorf("got %q", head)
		}
		upstream.send("HTTP/1.1 101 Switching Protocols\nUpgrade: websocket\nConnection: Upgrade\n\n")
		h.expect("1 :status=200")
		cut(upstream)
		h.expect("1 reset CANCEL")
	}
}
