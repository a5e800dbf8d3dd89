package gateway

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"strings"
	"sync"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"sluice/proxy/internal/netio"
)

func (r *rig) h2Client() *http.Client {
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: gatewayCert().Pool()}, Protocols: new(http.Protocols), DisableCompression: true}
	transport.Protocols.SetHTTP2(true)
	r.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport, Timeout: patience}
}

func (r *rig) h2Request(method, target string, body io.Reader) *http.Request {
	request, err := http.NewRequest(method, "https://"+r.Addr().String()+target, body)
	r.must(err)
	request.Host, request.Header["User-Agent"] = "gw", nil
	return request
}

// h2Call sends a request in the background. The result waits for its reply.
func (r *rig) h2Call(request *http.Request) func() *http.Response {
	var reply *http.Response
	var err error
	var sent sync.WaitGroup
	client := r.h2Client()
	sent.Go(func() { reply, err = client.Do(request) })
	return func() *http.Response {
		r.Helper()
		sent.Wait()
		r.must(err)
		r.Cleanup(func() { _ = reply.Body.Close() })
		return reply
	}
}

func (r *rig) expectRead(from io.Reader, want string) {
	r.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(from, got); err != nil || string(got) != want {
		r.Fatalf("got %.100q, %v; want %.100q", got, err, want)
	}
}

func TestHTTP2GoesThroughTheSameRoutesAndFilters(t *testing.T) {
	r := secureRig(t, "$ROUTE predicates = ['Path=/a/**', 'Host=gw']\nfilters = ['StripPrefix=1', 'AddResponseHeader=X-Added,1']")
	request := r.h2Request("POST", "/a/b%2Fc%20d?q=%41&&", strings.NewReader("body"))
	request.Header = http.Header{"User-Agent": nil, "Cookie": {"a=1; b=2"}, "X-Two": {"1", "2"}, "X-Forwarded-For": {"10.0.0.1"}, "Te": {"trailers"}}
	var hints []string
	request = request.WithContext(httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(_ int, header textproto.MIMEHeader) error {
		hints = header["Link"]
		return nil
	}}))
	await := r.h2Call(request)
	r.origin.accept().expect("POST /b%2Fc%20d?q=%41&& HTTP/1.1\nHost: $UP\nContent-Length: 4\nCookie: a=1; b=2\nX-Two: 1\nX-Two: 2\n\nbody").
		send("HTTP/1.1 103 Early Hints\nLink: </s>\n\nHTTP/1.1 201 Created\nset-cookie: a\nSet-Cookie: b\nKeep-Alive: 5\nContent-Length: 6\n\n<html>")
	reply := await()
	r.expectRead(reply.Body, "<html>")
	var fields strings.Builder
	r.must(reply.Header.Write(&fields))
	if want := "Content-Length: 6\r\nSet-Cookie: a\r\nSet-Cookie: b\r\nX-Added: 1\r\n"; reply.ProtoMajor != 2 || reply.StatusCode != http.StatusCreated || fields.String() != want || len(hints) != 1 {
		t.Errorf("%s %s after %v\n%s", reply.Proto, reply.Status, hints, &fields)
	}
	for target, status := range map[string]int{"/other": 404, "/a/%2e%2e/x": 400} {
		if reply := r.h2Call(r.h2Request("GET", target, nil))(); reply.StatusCode != status || reply.Header.Get("Content-Type") != "application/json" {
			t.Errorf("%s: %s", target, reply.Status)
		}
	}
	r.expectMetric(`sluice_requests_total{route="all",status="201"} 1`)
}

func TestHTTP2StreamsBothWaysWithTrailers(t *testing.T) {
	r := secureRig(t, "")
	body, upload := io.Pipe()
	request := r.h2Request("POST", "/", body)
	request.Trailer = http.Header{"X-Sum": {"7"}}
	await := r.h2Call(request)
	upstream := r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nTrailer: X-Sum\nTransfer-Encoding: chunked\n\n")
	upstream.send("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n")
	reply := await()
	for _, word := range []string{"one", "two"} {
		_, _ = io.WriteString(upload, word)
		upstream.expect("3\n" + word + "\n").send("3\n" + word + "\n")
		r.expectRead(reply.Body, word)
	}
	r.must(upload.Close())
	upstream.expect("0\nX-Sum: 7\n\n").send("0\nX-Done: yes\n\n")
	if rest, err := io.ReadAll(reply.Body); len(rest) > 0 || err != nil || reply.Trailer.Get("X-Done") != "yes" {
		t.Errorf("%q, %v, trailer %v", rest, err, reply.Trailer)
	}
}

func TestHTTP2CarriesLargeBodiesOnManyStreams(t *testing.T) {
	r := newRig(t, variant{io: netio.Uring, front: true}, "") // where small writes are joined
	r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		_, _ = w.Write(body)
	})
	client := r.h2Client()
	var all sync.WaitGroup
	for i := range 60 {
		all.Go(func() {
			body := bytes.Repeat([]byte{byte(i), 1, 2}, 1<<(i%20))
			reply, err := client.Do(r.h2Request("PUT", "/", bytes.NewReader(body)))
			if err != nil {
				t.Error(err)
				return
			}
			defer reply.Body.Close()
			if got, err := io.ReadAll(reply.Body); err != nil || !bytes.Equal(got, body) {
				t.Errorf("stream %d: %d of %d bytes, %v", i, len(got), len(body), err)
			}
		})
	}
	all.Wait()
}

func TestHTTP2PassesOnCancellationAndCuts(t *testing.T) {
	r := secureRig(t, "")
	ctx, cancel := context.WithCancel(t.Context())
	go r.h2Client().Do(r.h2Request("GET", "/", nil).WithContext(ctx))
	upstream := r.origin.accept().expect(getUp)
	cancel()
	upstream.expectGone()
	r.expectMetric(`sluice_requests_total{route="all",status="499"} 1`)

	await := r.h2Call(r.h2Request("GET", "/", nil))
	upstream = r.origin.accept().expect(getUp).send("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n4\npart\n")
	reply := await()
	r.expectRead(reply.Body, "part")
	r.must(upstream.Close())
	if _, err := io.ReadAll(reply.Body); err == nil {
		t.Error("a cut reply looked whole")
	}

	body, upload := io.Pipe()
	go r.h2Client().Do(r.h2Request("POST", "/", body))
	upstream = r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nTransfer-Encoding: chunked\n\n")
	_ = upload.CloseWithError(io.ErrUnexpectedEOF)
	if rest, _ := upstream.rest(); rest != "" {
		t.Errorf("a cut upload went on with %q", rest)
	}
}

// rawH2 opens a connection with no window for replies, and sends one request's fields.
func (r *rig) rawH2(endStream bool, fields ...string) *http2.Framer {
	p := r.dial(0)
	r.must(p.startTLS(&tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw", NextProtos: []string{"h2"}}))
	_, _ = io.WriteString(p, http2.ClientPreface)
	framer := http2.NewFramer(p, p.in)
	framer.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	r.must(framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize}))
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for i := 0; i < len(fields); i += 2 {
		r.must(encoder.WriteField(hpack.HeaderField{Name: fields[i], Value: fields[i+1]}))
	}
	r.must(framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: endStream}))
	return framer
}

// nextH2 returns the next status, or "reset", "goaway" or "closed".
func nextH2(framer *http2.Framer) string {
	for {
		switch frame, err := framer.ReadFrame(); frame := frame.(type) {
		case *http2.MetaHeadersFrame:
			return frame.PseudoValue("status")
		case *http2.RSTStreamFrame:
			return "reset"
		case *http2.GoAwayFrame:
			return "goaway"
		case nil:
			if strings.Contains(err.Error(), "timeout") {
				return "silence"
			}
			return "closed"
		}
	}
}

func h2Fields(method, path, authority string, more ...string) []string {
	return append([]string{":method", method, ":scheme", "https", ":path", path, ":authority", authority}, more...)
}

func TestHTTP2CannotSmuggleIntoHTTP1(t *testing.T) {
	r := secureRig(t, "")
	for _, fields := range [][]string{
		h2Fields("GET / HTTP/1.1", "/", "gw"), h2Fields("GET", "/ HTTP/1.1", "gw"), h2Fields("GET", "/?a b", "gw"), h2Fields("GET", "http://other/", "gw"),
		h2Fields("GET", "/", "g w"), h2Fields("GET", "/", ""), h2Fields("GET", "/", "gw", "x", "a\r\nb: c"), h2Fields("GET", "/", "gw", "a b", "c"),
		h2Fields("POST", "/", "gw", "transfer-encoding", "chunked"), h2Fields("POST", "/", "gw", "content-length", "1", "content-length", "2"),
		h2Fields("POST", "/", "gw", "content-length", "x"), {":method", "CONNECT", ":authority", "gw:443"},
	} {
		if got := nextH2(r.rawH2(true, fields...)); got != "reset" && got != "400" && got != "405" {
			t.Errorf("%q: %s", fields, got)
		}
	}
	for _, body := range []string{"abc", "abcde"} {
		framer := r.rawH2(false, h2Fields("POST", "/", "gw", "content-length", "4")...)
		r.must(framer.WriteData(1, true, []byte(body)))
		if got := nextH2(framer); got != "reset" && got != "400" {
			t.Errorf("%q for a length of 4: %s", body, got)
		}
	}
	r.origin.expectNoConnection()
}

func TestHTTP2ClientsThatStallAreEnded(t *testing.T) {
	r := secureRig(t, "$SERVER stall_timeout = '200ms'\nidle_timeout = '200ms'\n$ROUTE")
	r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
		_, _ = io.Copy(io.Discard, request.Body)
		_, _ = io.WriteString(w, strings.Repeat(request.URL.Path, 1000))
	})
	for want, framer := range map[string]*http2.Framer{
		"408 closed": r.rawH2(false, h2Fields("POST", "/", "gw")...),
		"200 reset":  r.rawH2(true, h2Fields("GET", "/a/large/reply", "gw")...),
		"200 closed": r.rawH2(true, h2Fields("GET", "/", "gw")...),
	} {
		status, end := nextH2(framer), nextH2(framer)
		if end == "goaway" { // which the close may overtake
			end = nextH2(framer)
		}
		if got := status + " " + end; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	r.expectMetric("sluice_client_connections 0")
}

func TestHTTP2DrainsAndCanBeSwitchedOff(t *testing.T) {
	r := secureRig(t, "")
	await := r.h2Call(r.h2Request("GET", "/", nil))
	upstream := r.origin.accept().expect(getUp)
	r.reloadTLS("certificates = [{ cert_file = 'gw.pem' }]\nhttp2 = false")
	p := r.dial(0)
	r.must(p.startTLS(&tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw", NextProtos: []string{"h2", "http/1.1"}}))
	if got := p.Conn.(*tls.Conn).ConnectionState().NegotiatedProtocol; got != "http/1.1" {
		t.Errorf("it chose %q", got)
	}
	drained := r.startDrain()
	p.expectEnd()
	upstream.send(ok)
	r.expectRead(await().Body, "ok")
	r.eventually("the connections end", func() bool { return r.OpenConnections() == 0 })
	<-drained
}

func TestHTTP2AReplyThatEndsBeforeItsUpload(t *testing.T) {
	r := secureRig(t, "")
	for _, goesOn := range []bool{true, false} {
		body, upload := io.Pipe()
		await := r.h2Call(r.h2Request("POST", "/", body))
		upstream := r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nTransfer-Encoding: chunked\n\n").send(ok)
		reply := await()
		if r.expectRead(reply.Body, "ok"); goesOn {
			r.must(upload.Close())
			r.must(upstream.expect("0\n\n").Close())
		} else if rest, _ := upstream.rest(); rest != "" {
			t.Errorf("a cut upload went on with %q", rest)
		}
		_ = upload.Close()
		if _, err := io.ReadAll(reply.Body); err != nil {
			t.Error(err)
		}
	}
}

func TestHTTP2KeepsTheTrailerOfABodyWithALength(t *testing.T) {
	r := secureRig(t, "")
	request := r.h2Request("POST", "/", strings.NewReader("body"))
	request.Trailer = http.Header{"X-Sum": {"7"}}
	await := r.h2Call(request)
	r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nTrailer: X-Sum\nTransfer-Encoding: chunked\n\n4\nbody\n0\nX-Sum: 7\n\n").send(ok)
	r.expectRead(await().Body, "ok")
}

func TestAnHTTP2TrailerCannotNameTheClient(t *testing.T) {
	r := secureRig(t, "")
	request := r.h2Request("POST", "/", strings.NewReader("body"))
	request.Trailer = http.Header{"X-Real-Ip": {"forged"}}
	await := r.h2Call(request)
	r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nTrailer: X-Real-Ip\nTransfer-Encoding: chunked\n\n4\nbody\n0\n\n").send(ok)
	r.expectRead(await().Body, "ok")
}

func TestHTTP2HasTheSameLimitOnHeads(t *testing.T) {
	r := secureRig(t, "")
	r.origin.serveName("a")
	const room = 32<<10 - len("GET / HTTP/1.1\r\nHost: gw\r\nCookie: \r\n\r\n")
	for size, want := range map[int]int{room: 200, room + 1: 431, 100_000: 431} {
		request := r.h2Request("GET", "/", nil)
		request.Header.Set("Cookie", strings.Repeat("c", size))
		if got := r.h2Call(request)().StatusCode; got != want {
			t.Errorf("a cookie of %d bytes: %d", size, got)
		}
	}
}

func TestADrainWaitsForTheRequestsOfAnHTTP2ConnectionThatIsGone(t *testing.T) {
	r := secureRig(t, "")
	r.rawH2(true, h2Fields("GET", "/", "gw")...)
	r.origin.accept().expect(getUp)
	for _, conn := range r.listeners.Conns() {
		conn.Info.Socket.(netio.Conn).Abort()
	}
	r.Drain(nil)
	var text strings.Builder
	if r.WriteMetrics(&text); !strings.Contains(text.String(), `sluice_requests_total{route="all",status="499"} 1`) {
		t.Error("the request was not counted by the end of the drain")
	}
}
