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
	request.Header = http.Header{"User-Agent": nil, "X-Two": {"1", "2"}, "X-Forwarded-For": {"10.0.0.1"}, "Te": {"trailers"}}
	var hints []string
	request = request.WithContext(httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(_ int, header textproto.MIMEHeader) error {
		hints = header["Link"]
		return nil
	}}))
	await := r.h2Call(request)
	r.origin.accept().expect("POST /b%2Fc%20d?q=%41&& HTTP/1.1\nHost: $UP\nX-Two: 1\nX-Two: 2\nContent-Length: 4\n\nbody").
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
	r := newRig(t, variant{io: netio.Uring, front: true}, "")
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
	r.h2().get(1)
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
