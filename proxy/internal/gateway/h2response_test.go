package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"sluice/proxy/internal/pipeline"

	"golang.org/x/net/http2"
)

func TestTrailersPassAnHTTP2UpstreamDespiteALength(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	r.h2().post(1, "content-length", "1").data(1, false, "x").request(1, true, "x-sum", "7")
	r.origin.acceptH2().await("1 x-sum=7 end")

	for request, fields := range map[string][]string{grpcPost: nil, get: {"trailer", "x-done"}} {
		r = plainRig(t, h2Upstream+"$ROUTE")
		client := r.client(request)
		upstream := r.origin.acceptH2().await(":method")
		upstream.request(1, false, append([]string{":status", "200", "content-length", "1"}, fields...)...)
		client.head()
		upstream.data(1, false, "x").request(1, true, "x-done", "yes", "content-length", "9", "x-real-ip", "forged")
		client.expect("1\nx\n0\nX-Done: yes\n\n")
	}
}

func TestABadTrailerCutsItsResponseAndNoLaterOne(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	h := r.h2().get(1)
	upstream := r.origin.acceptH2()
	for id := uint32(1); id < 40; id += 4 { // Some of these get the state of an earlier one from the pool.
		upstream.await(":method").request(id, false, ":status", "200")
		h.await(":status=200")
		upstream.request(id, true, "x", "\x01")
		h.expect(fmt.Sprint(id, " reset INTERNAL_ERROR")).get(id + 2)
		upstream.await(":method").respondOK(id + 2)
		h.expect(h2OK(int(id) + 2)...).get(id + 4)
	}
}

func TestHopByHopHeadersOfAnHTTP2ResponseAreDropped(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	client := r.client(get)
	r.origin.acceptH2().await(":method").request(1, true, ":status", "204", "te", "trailers")
	client.expect("HTTP/1.1 204 No Content\n\n")
}

func TestWhichEndsOfAnHTTP2RequestAreTheInstancesFault(t *testing.T) {
	t.Parallel()
	large := strings.Repeat("c", 8<<10)
	hangUp := func(h h2Peer) error { return h.peer.socket.CloseWrite() }
	fail := func(h h2Peer) error { return errors.Join(h.WriteGoAway(1, http2.ErrCodeInternal, nil), hangUp(h)) }
	for name, c := range map[string]struct {
		cookie string
		end    func(h2Peer) error
	}{
		"its own CANCEL":              {"c", func(h h2Peer) error { return h.WriteRSTStream(1, http2.ErrCodeCancel) }},
		"an error at small headers":   {"c", fail},
		"a close at large headers":    {large, hangUp},
		"an error after it took them": {large, func(h h2Peer) error { return fail(h.request(1, false, ":status", "200", "content-length", "2")) }},
	} {
		t.Log(name)
		r := plainRig(t, "")
		r.twoInstances("protocol = 'h2'\neject_after = 1\neject_for = '1h'", "")
		r.h2().request(1, true, h2Fields("POST", "/", "gw", "cookie", c.cookie)...)
		r.must(c.end(r.origin.acceptH2().await(":method")))
		r.eventually("the instance is ejected", func() bool { return r.Instances("s")[0].State == "ejected" })
	}
}

func TestAGetWithAMalformedResponseIsNotSentAgain(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	second := r.twoInstances("protocol = 'h2'", "")
	client := r.client(get)
	r.origin.acceptH2().await(":method").request(1, true, "x", "y")
	client.expectError(502)
	second.expectNoConnection()
}

func TestAnUploadEndsWithAGRPCResponseOrAtTheServersReset(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	h := r.h2().request(1, false, grpcFields()...)
	r.origin.acceptH2().await(":method").request(1, true, ":status", "200", "grpc-status", "0").expect("1 reset CANCEL")
	h.await("1 reset NO_ERROR").post(3)
	upstream := r.origin.acceptH2().await(":method").request(1, false, ":status", "200")
	h.await("3 :status=200")
	upstream.peer.send("\x00\x00\x00\x00\x01\x00\x00\x00\x01" + "\x00\x00\x04\x03\x00\x00\x00\x00\x01\x00\x00\x00\x00") // The end and the reset at once.
	h.await("3 reset NO_ERROR")
}

func TestAGRPCServerMayTakeLongerThanTheTimeoutsAndItsClientMayLeave(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$UPSTREAM stall_timeout = '100ms'\n$ROUTE timeout = '100ms'\nconnect_timeout = '1m'")
	h := r.h2().request(1, true, grpcFields()...)
	upstream := r.origin.acceptH2().await(":method")
	<-time.After(400 * time.Millisecond)
	upstream.request(1, false, ":status", "200")
	h.expect("1 :status=200")
	<-time.After(400 * time.Millisecond)
	upstream.data(1, false, "m")
	r.must(h.expect(`1 "m"`).WriteRSTStream(1, http2.ErrCodeCancel))
	r.expectMetric(`sluice_grpc_calls_total{route="all",grpc_status="CANCELLED"} 1`)
}

func TestAnHTTP2UpstreamMayAnswerBeforeItReadsALargeBufferedBody(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.addFilter("Large", func(f *pipeline.Request) error {
		f.Exchange.Request.SetBody(make([]byte, 32<<20))
		return nil
	})
	r.reload(h2Upstream + "stall_timeout = '1h'\n$ROUTE filters = 'Large'")
	client := r.client(post)
	upstream := r.origin.accept()
	var greeting bytes.Buffer // In one piece, so that the request finds both windows open.
	h := h2Peer{http2.NewFramer(&greeting, nil), nil, r}
	r.must(errors.Join(h.WriteSettings(streamWindow(1<<30)), h.WriteWindowUpdate(0, 1<<30)))
	_, err := greeting.WriteTo(upstream)
	r.must(err)
	_, err = io.CopyN(io.Discard, upstream, 1<<10)
	r.must(err)
	h.Framer = http2.NewFramer(upstream, nil)
	h.request(1, true, ":status", "413")
	client.expect("HTTP/1.1 413 ")
}
