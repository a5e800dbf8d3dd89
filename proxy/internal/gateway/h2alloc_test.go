//go:build linux && !race

package gateway

import (
	"bytes"
	"encoding/binary"
	"io"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"sluice/proxy/internal/netio"
)

// h2Allocations repeats a request whose fields are in the dynamic table, and counts the allocations of the whole process.
func (r *rig) h2Allocations(body string, fields ...string) float64 {
	h := r.h2().sync()
	r.must(h.WriteWindowUpdate(0, 1<<30))
	var block, request bytes.Buffer
	encoder, framer := hpack.NewEncoder(&block), http2.NewFramer(&request, nil)
	encode := func() {
		block.Reset()
		request.Reset()
		for i := 0; i < len(fields); i += 2 {
			r.must(encoder.WriteField(hpack.HeaderField{Name: fields[i], Value: fields[i+1]}))
		}
		r.must(framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: body == ""}))
		if body != "" {
			r.must(framer.WriteData(1, true, []byte(body)))
		}
	}
	encode()
	_, _ = h.peer.Write(request.Bytes())
	upstream := r.origin.accept()
	head := upstream.head()
	forwarded, response := make([]byte, len(head)+strings.Count(head, "\n")+len(body)), []byte(upstream.onWire(ok))
	upstream.expect(body)
	go func() {
		for err := error(nil); err == nil; _, err = io.ReadFull(upstream.in, forwarded) {
			_, _ = upstream.Write(response)
		}
	}()
	h.await(`1 "ok" end`)

	encode()
	id, frame := uint32(1), make([]byte, 1<<10)
	return testing.AllocsPerRun(200, func() {
		id += 2
		binary.BigEndian.PutUint32(request.Bytes()[5:], id)
		if body != "" {
			binary.BigEndian.PutUint32(request.Bytes()[9+block.Len()+5:], id)
		}
		_, _ = h.peer.Write(request.Bytes())
		for length := 0; string(frame[9:9+length]) != "ok"; {
			_, err := io.ReadFull(h.peer.in, frame[:9])
			r.must(err)
			length = int(binary.BigEndian.Uint32(frame) >> 8)
			_, err = io.ReadFull(h.peer.in, frame[9:9+length])
			r.must(err)
		}
	})
}

func TestAnHTTP2RequestAllocatesNothing(t *testing.T) {
	for _, path := range []string{netio.Uring, netio.Poll} {
		for method, body := range map[string]string{"GET": "", "POST": strings.Repeat("x", 1024)} {
			fields := h2Fields(method, "/x/7/a?q=1", "gw.test", "accept", "*/*", "cookie", "a=1", "cookie", "b=2", "content-length", strconv.Itoa(len(body)))
			if count := newRig(t, variant{io: path}, withFilters).h2Allocations(body, fields...); count != 0 {
				t.Errorf("%s on %s: %v allocations per request", method, path, count)
			}
		}
	}
}
