package gateway

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

func TestRequestSizeCountsAChunkedBody(t *testing.T) {
	fullWire(t, "$ROUTE filters = ['RequestSize=3B']", func(r *rig) {
		client, upstream := r.pass(chunkedPost + "3\nabc\n")
		client.send("1\nd\n0\n\n").expectError(413)
		if rest, _ := upstream.rest(); rest != "" {
			r.Errorf("the upstream got %q", rest)
		}
	})
}

func TestCacheRequestBody(t *testing.T) {
	fullWire(t, "$ROUTE filters = [{ name = 'CacheRequestBody', args = { maxSize = 4 } }]", func(r *rig) {
		client := r.client(expecting).expect(goAhead)
		r.origin.expectNoConnection()
		client.send("body")
		upstream := r.origin.accept().expect(upstreamed(expecting) + "body").send(goAhead + ok)
		client.expect(ok).send(chunkedPost + "2\nab\n").send("2\ncd\n0\nX-Sum: 1\n\n")
		upstream.expect(upstreamed(chunkedPost) + "4\nabcd\n0\nX-Sum: 1\n\n").send(ok)
		client.expect(ok).send(chunkedPost + "5\nabcde\n").expectError(413)
	})
}

func TestCompressNeitherHoldsBackNorHidesACut(t *testing.T) {
	const head = "HTTP/1.1 200 OK\nContent-Type: text/event-stream\nETag: \"a\"\nTransfer-Encoding: chunked\n\n"
	fullWire(t, "$ROUTE filters = ['Compress']", func(r *rig) {
		for _, end := range []string{"0\n\n", ""} {
			client, upstream := r.pass(getting("/", "Accept-Encoding: br, GZIP;q=0.5"))
			upstream.send(head)
			reply, err := http.ReadResponse(client.in, nil)
			r.must(err)
			if got := fmt.Sprint(reply.Header); got != `map[Content-Encoding:[gzip] Content-Type:[text/event-stream] Etag:[W/"a"] Vary:[Accept-Encoding]]` {
				r.Errorf("got %s", got)
			}
			upstream.send("3\none\n")
			events, err := gzip.NewReader(reply.Body)
			r.must(err)
			got := make([]byte, 3)
			if _, err := io.ReadFull(events, got); string(got) != "one" {
				r.Fatalf("got %q, %v", got, err)
			}
			r.must(upstream.send("3\ntwo\n" + end).Close())
			if rest, err := io.ReadAll(events); string(rest) != "two" || (err == nil) != (end != "") {
				r.Errorf("ending in %q: got %q, %v", end, rest, err)
			}
			r.reload("$ROUTE filters = ['Compress']\n$UPSTREAM idle_timeout = '1h'") // another pool
		}
	})
}

func gunzipped(r *rig, zipped string) string {
	reader, err := gzip.NewReader(strings.NewReader(zipped))
	r.must(err)
	text, err := io.ReadAll(reader)
	r.must(err)
	return string(text)
}

// scripted answers with the status and headers that the request's query gives, and a body of ?size
// bytes that starts with the number of the call.
func scripted(r *rig) {
	var calls atomic.Int64
	r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
		status, size := 200, 0
		for name, values := range request.URL.Query() {
			if target := map[string]*int{"status": &status, "size": &size}[name]; target != nil {
				_, _ = fmt.Sscan(values[0], target)
			} else {
				w.Header()[name] = values
			}
		}
		w.WriteHeader(status)
		fmt.Fprintf(w, "call %d.%s", calls.Add(1), strings.Repeat("x", size))
		if request.URL.Path == "/cut" {
			_ = http.NewResponseController(w).Flush()
			panic(http.ErrAbortHandler)
		}
	})
}

func TestWhatCompressTakes(t *testing.T) {
	fullWire(t, "$ROUTE filters = ['Compress=100']", func(r *rig) {
		scripted(r)
		client := r.client("")
		for request, zipped := range map[string]bool{
			getting("/?size=200", "Accept-Encoding: gzip"):                                   true,
			getting("/?size=900000", "Accept-Encoding: *"):                                   true,
			getting("/?size=200&Content-Type=application/a%2Bjson", "Accept-Encoding: gzip"): true,
			getting("/?size=200"): false,
			getting("/?size=200", "Accept-Encoding: *, gzip;q=0"):                     false,
			getting("/?size=20", "Accept-Encoding: gzip"):                             false,
			getting("/?size=200&status=206", "Accept-Encoding: gzip"):                 false,
			getting("/?size=200&Content-Type=image/png", "Accept-Encoding: gzip"):     false,
			getting("/?size=200&Content-Encoding=br", "Accept-Encoding: gzip"):        false,
			getting("/?size=200&Cache-Control=no-transform", "Accept-Encoding: gzip"): false,
		} {
			reply, body := client.send(request).reply()
			if zipped {
				body = gunzipped(r, body)
			}
			if (reply.Header.Get("Content-Encoding") == "gzip") != zipped || !strings.HasPrefix(body, "call ") || strings.Count(body, "x")%20 != 0 {
				r.Errorf("%q: got %v %.40q", request, reply.Header, body)
			}
		}
	})
}

func TestRemoveJSONNeverLetsAMemberThrough(t *testing.T) {
	fullWire(t, "$ROUTE filters = ['RemoveJsonAttributesResponseBody=secret']", func(r *rig) {
		var zipped bytes.Buffer
		writer := gzip.NewWriter(&zipped)
		_, _ = io.WriteString(writer, `{"secret": 1, "n": 1.50}`)
		r.must(writer.Close())
		client := r.client(getting("/", "Range: bytes=0-9", "Accept-Encoding: br, gzip"))
		upstream := r.origin.accept().expect("GET / HTTP/1.1\nHost: $UP\nAccept-Encoding: gzip\n\n")
		upstream.send(fmt.Sprintf("HTTP/1.1 200 OK\nContent-Type: application/json; charset=utf-8\nContent-Encoding: gzip\nContent-Length: %d\n\n", zipped.Len()))
		_, err := zipped.WriteTo(upstream)
		r.must(err)
		if _, body := client.reply(); gunzipped(r, body) != `{"n":1.50}` {
			r.Errorf("got %q", gunzipped(r, body))
		}
		client.send(get)
		upstream.expect(getUp).send("HTTP/1.1 200 OK\nContent-Type: application/json\nContent-Length: 11\n\n{\"secret\":1")
		client.expectError(500)
	})
}
