package gateway

import (
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/pipeline"

	"golang.org/x/net/http2"
)

const chunkedUp = "POST / HTTP/1.1\nHost: $UP\nTransfer-Encoding: chunked\n\n"

func TestHTTP2KeepsTheOrderOfHeaders(t *testing.T) {
	wire(t, "", func(r *rig) {
		h := r.h2().get(1, "z-last", "1", "cookie", "a=1", "accept", "*/*", "cookie", "b=2", "te", "trailers", "x-forwarded-for", "forged", "z-last", "2")
		r.origin.accept().expect("GET / HTTP/1.1\nHost: $UP\nZ-Last: 1\nCookie: a=1; b=2\nAccept: */*\nZ-Last: 2\n\n").
			send("HTTP/1.1 103 Early Hints\nLink: </s>\n\nHTTP/1.1 404 Gone\nZ: 1\nContent-Length: 2\nKeep-Alive: 5\nETag: e\nZ: 2\n\nno")
		h.expect("1 :status=103 link=</s>", "1 :status=404 z=1 content-length=2 etag=e z=2", `1 "no" end`)
	})
}

func TestHowAnHTTP2RequestsBodyIsFramedUpstream(t *testing.T) {
	const head = " / HTTP/1.1\nHost: $UP\n"
	wire(t, "", func(r *rig) {
		h, id := r.h2(), 1
		h.get(1)
		upstream := r.origin.accept().expect(getUp).send(ok)
		h.expect(h2OK(1)...)
		for _, c := range []struct {
			method string
			data   []string
			want   string
		}{
			{"POST", nil, "Content-Length: 0\n\n"},
			{"PATCH", nil, "Content-Length: 0\n\n"},
			{"DELETE", nil, "\n"},
			{"GET", []string{""}, "\n"},
			{"GET", []string{"", "a", "b"}, "Content-Length: 2\n\nab"},
		} {
			id += 2
			h.request(uint32(id), c.data == nil, h2Fields(c.method, "/", "gw")...)
			for i, piece := range c.data {
				h.data(uint32(id), i == len(c.data)-1, piece)
			}
			upstream.expect(c.method + head + c.want).send(ok)
			h.expect(h2OK(id)...)
		}
		h.request(99, false, h2Fields("GET", "/", "gw")...).data(99, true, strings.Repeat("x", 32<<10+1)).await("99 :status=411")
	})
}

func TestAnHTTP2PostWhoseDataIsEmptyHasALength(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.origin.serve(echoFraming)
	h, id := r.h2(), uint32(1)
	// The wait for the first DATA is short, so on a busy machine it may come too late.
	r.eventually("the upstream gets a length", func() bool {
		id += 2
		return strings.Contains(h.post(id).data(id, true, "").event(), "x-framing=0")
	})
}

func TestHTTP2StreamsAndTrailersOnEveryPath(t *testing.T) {
	wire(t, "", func(r *rig) {
		h := r.h2().post(1)
		upstream := r.origin.accept().expect(chunkedUp).send(okLine + chunked)
		h.expect("1 :status=200").data(1, false, "up")
		upstream.expect("2\nup\n").send("4\ndown\n")
		h.expect(`1 "down"`).request(1, true, "x-sum", "7", "x-real-ip", "forged")
		upstream.expect("0\nX-Sum: 7\n\n").send("0\nX-Done: yes\n\n")
		h.expect("1 x-done=yes end")
	})
}

func TestOverHTTP2TheUpstreamSaysWhetherToContinue(t *testing.T) {
	wire(t, "", func(r *rig) {
		const asked = "POST / HTTP/1.1\nHost: $UP\nExpect: 100-continue\nContent-Length: 1\n\n"
		h := r.h2().post(1, "expect", "100-continue", "content-length", "1")
		upstream := r.origin.accept().expect(asked).send("HTTP/1.1 100 Continue\n\n")
		h.expect("1 :status=100").data(1, true, "x")
		upstream.expect("x").send(okClosed)
		h.expect(h2OK(1)...).post(3, "expect", "100-continue", "content-length", "1")
		r.origin.accept().expect(asked).send("HTTP/1.1 417 No\nContent-Length: 0\n\n")
		h.await("3 :status=417").expect("3 reset NO_ERROR")
	})
}

func TestAnHTTP2ResponseThatEndsBeforeItsUpload(t *testing.T) {
	wire(t, "", func(r *rig) {
		h := r.h2().post(1)
		upstream := r.origin.accept().expect(chunkedUp).send(ok)
		h.expect(h2OK(1)...).data(1, true, "late")
		r.must(upstream.expect("4\nlate\n0\n\n").Close())

		r.origin = r.newOrigin("127.0.0.1:0")
		r.reload("")
		h.post(3)
		upstream = r.origin.accept().expect(chunkedUp).send(ok)
		h.await(`3 "ok" end`)
		r.must(h.WriteRSTStream(3, http2.ErrCodeCancel))
		if rest, _ := upstream.rest(); rest != "" {
			r.Errorf("a cut upload went on with %q", rest)
		}
	})
}

func TestAResetEndsTheUpstreamsWorkAtOnceAndBlamesNobody(t *testing.T) {
	t.Parallel()
	for name, sent := range map[string]string{"before the headers": "", "while the response is buffered": largeHead, "within the body": largeHead + "x"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := strictRig(t, "", "'Retry=1'")
			h := r.h2().get(1)
			upstream := r.origin.accept().expect(getUp).send(sent)
			status := 499
			if strings.HasSuffix(sent, "x") {
				h.await(`1 "x"`)
				status = 200
			}
			r.must(h.WriteRSTStream(1, http2.ErrCodeCancel))
			h.sync()
			if open := r.network.OpenSockets(); open > 2 { // The listener, and the client's.
				t.Errorf("%d sockets are open", open)
			}
			upstream.expectGone()
			r.expectStates(status, "up", "closed")
			r.expectMetric("sluice_replies_cut_total 0")
		})
	}
}

func TestARequestThatIsResetInAFilterNeverReachesTheUpstream(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	reset := make(chan struct{})
	r.addFilter("Wait", func(*pipeline.Request) error {
		<-reset
		return nil
	})
	r.reload("$ROUTE filters = 'Wait'")
	h := r.h2().get(1)
	r.must(h.WriteRSTStream(1, http2.ErrCodeCancel))
	h.sync()
	close(reset)
	r.expectMetric(`sluice_requests_total{route="all",status="499"} 1`)
	if dials := r.pools.Usage()[r.origin.host].Connects; dials != 0 {
		t.Errorf("%d connections were made", dials)
	}
}

func TestHTTP2CannotSmuggleIntoHTTP1(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	get := func(more ...string) []string { return h2Fields("GET", "/", "gw", more...) }
	for want, requests := range map[string][][]string{
		"400": {
			h2Fields("GET / HTTP/1.1", "/", "gw"), h2Fields("GET", "/ HTTP/1.1", "gw"), h2Fields("GET", "/?a b", "gw"), h2Fields("GET", "/?\x7f", "gw"), h2Fields("GET", "http://other/", "gw"), h2Fields("GET", "?a", "gw"),
			h2Fields("GET", "/\r\nX:y", "gw"), h2Fields("GET", "/", "g w"), h2Fields("GET", "/", "gw\r\nX: y"), get("host", "other"), get("x", "\x01"),
			{":method", "GET", ":scheme", "http", ":path", "/"},
		},
		"405": {{":method", "CONNECT", ":authority", "gw:443"}, append([]string{":protocol", "other"}, h2Fields("CONNECT", "/", "gw")...)},
		"reset": {
			h2Fields("GET", "/", ""), h2Fields("GET", "", "gw"), get("x", "a\r\nb: c"), get("x", "a\nb"), get("x", "\x00"), get("a b", "c"), get("a:b", "c"), get("", "c"), get("X", "c"),
			get("transfer-encoding", "chunked"), get("connection", "x"), get("upgrade", "websocket"), get("te", "gzip"), get("cookie", "a", "cookie", "b\r\nX: y"),
			get("content-length", "0", "content-length", "0"), get("content-length", "x"), get("content-length", "+0"), get("content-length", "1"),
			get("host", "gw", "host", "gw"), get(":path", "/other"), get("a", "b", ":protocol", "x"), get(":protocol", "websocket"), get(":status", "200"),
		},
	} {
		for _, fields := range requests {
			if got := r.h2().request(1, true, fields...).next(); got != want {
				t.Errorf("%q: %s, want %s", fields, got, want)
			}
		}
	}
	for _, body := range []string{"abc", "abcde"} {
		r.h2().post(1, "content-length", "4").data(1, true, body).expect("1 reset PROTOCOL_ERROR")
	}
	r.h2().post(1, "content-length", "4").data(1, false, "abc").request(1, true, "x", "y").expect("1 reset PROTOCOL_ERROR")
	r.origin.expectNoConnection()
}

func TestALargeHTTP2BodyCannotOutgrowItsLength(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	body := strings.Repeat("x", 40000)
	h := r.h2().post(1, "content-length", "40001").data(1, false, body)
	upstream := r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nContent-Length: 40001\n\n" + body)
	h.data(1, true, "xGET /smuggled HTTP/1.1\r\n\r\n").expect("1 reset PROTOCOL_ERROR")
	if rest, _ := upstream.rest(); rest != "" {
		t.Errorf("the upstream got %q", rest)
	}
}

func TestLargeResponseHeadersComeInSeveralFrames(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	h, value := r.h2(http2.Setting{ID: http2.SettingHeaderTableSize}).get(1), strings.Repeat("v", 30000)
	r.origin.accept().expect(getUp).send("HTTP/1.1 204 No Content\nX: " + value + "\n\n")
	h.expect("1 :status=204 x=" + value + " end")
}

func TestAWebSocketOverHTTP2(t *testing.T) {
	wire(t, "$ROUTE predicates = 'Method=GET'", func(r *rig) {
		connect := append([]string{":protocol", "websocket"}, h2Fields("CONNECT", "/chat", "gw", "sec-websocket-version", "13")...)
		h := r.h2().request(1, false, connect...)
		upstream := r.origin.accept().expect("GET /chat HTTP/1.1\nHost: $UP\nSec-Websocket-Version: 13\nUpgrade: websocket\nSec-WebSocket-Key: ")
		if rest := upstream.head(); len(rest) != len("dGhlIHNhbXBsZSBub25jZQ==\nConnection: Upgrade\n\n") {
			r.Fatalf("the rest is %q", rest)
		}
		upstream.send("HTTP/1.1 101 Switching Protocols\nUpgrade: websocket\nConnection: Upgrade\nSec-WebSocket-Accept: a\nSec-WebSocket-Protocol: p\n\nearly")
		h.expect("1 :status=200 sec-websocket-protocol=p", `1 "early"`).data(1, true, "last")
		upstream.expect("last").expectEnd()
		upstream.send("bye").closeWrite()
		h.expect(`1 "bye"`, `1 "" end`)

		for id, response := range map[uint32]string{502: okClosed, 403: "HTTP/1.1 403 No\nContent-Length: 0\nConnection: close\n\n"} {
			h = r.h2().request(1, false, connect...)
			upstream = r.origin.accept()
			upstream.head()
			upstream.send(response)
			h.await(fmt.Sprint("1 :status=", id))
		}
	})
}

func TestPriorKnowledgeIsOnlyForANewPlainConnectionWhileHTTP2IsOn(t *testing.T) {
	t.Parallel()
	preface := strings.ReplaceAll(http2.ClientPreface, "\r\n", "\n")
	r := plainRig(t, "")
	client, _ := r.pooled()
	client.send(preface).expectError(400)
	newRig(t, variant{io: netio.Poll, front: true}, "").client(preface).expectError(400)
	plainRig(t, "$ROUTE $SERVER h2c = false").client(preface).expectError(400)
}

func echoFraming(w http.ResponseWriter, request *http.Request) {
	w.Header().Set("X-Framing", fmt.Sprint(request.ContentLength))
}

func TestAnUploadThatWasAnsweredIsGivenAMomentToEnd(t *testing.T) {
	t.Parallel()
	r := plainRig(t, routeTo("/", "no://op", ""))
	h := r.h2().post(1).await("1 :status=200")
	answered := time.Now()
	h.expect("1 reset NO_ERROR")
	if waited := time.Since(answered); waited < time.Millisecond {
		h.post(3).await("3 :status=200") // This client may have been slow to read.
		answered = time.Now()
		h.expect("3 reset NO_ERROR")
		if time.Since(answered) < time.Millisecond {
			t.Error("the reset came with the response")
		}
	}
}

func TestAResetAfterTheResponseCancelsNoOtherRequest(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // So that the next request gets the pooled one.
	r := plainRig(t, routeTo("/early", "no://op", "")+"$ROUTE")
	h := r.h2().request(1, false, h2Fields("POST", "/early", "gw")...).await("1 :status=200").get(3)
	upstream := r.origin.accept().expect(getUp)
	r.must(h.WriteRSTStream(1, http2.ErrCodeCancel))
	h.sync()
	upstream.send(ok)
	h.await(`3 "ok" end`)
}

func TestACutResponseIsResetWithoutWaitingForTheUpload(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	h := r.h2().post(1)
	upstream := r.origin.accept().expect(chunkedUp).send(okLine + chunked + "1\nx\n")
	h.await(`1 "x"`)
	upstream.closeWrite()
	h.expect("1 reset INTERNAL_ERROR")
}
