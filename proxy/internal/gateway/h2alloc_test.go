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
func (r *rig) h2Allocations(answer func(r *rig, body string), body string, fields ...string) float64 {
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
	answer(r, body)
	h.await(`1 "ok"`)

	encode()
	id, frame := uint32(1), make([]byte, 1<<10)
	return testing.AllocsPerRun(200, func() {
		id += 2
		binary.BigEndian.PutUint32(request.Bytes()[5:], id)
		if body != "" {
			binary.BigEndian.PutUint32(request.Bytes()[9+block.Len()+5:], id)
		}
		_, _ = h.peer.Write(request.Bytes())
		for payload := []byte(nil); string(payload) != "ok"; {
			var err error
			payload, err = h.peer.readFrame(frame)
			r.must(err)
		}
	})
}

func answerInHTTP1(r *rig, body string) {
	upstream := r.origin.accept()
	head := upstream.head()
	forwarded, response := make([]byte, len(head)+strings.Count(head, "\n")+len(body)), []byte(upstream.onWire(ok))
	upstream.expect(body)
	go func() {
		for err := error(nil); err == nil; _, err = io.ReadFull(upstream.in, forwarded) {
			_, _ = upstream.Write(response)
		}
	}()
}

// answerInGRPC repeats a response whose fields are in the dynamic table.
func answerInGRPC(r *rig, _ string) {
	upstream := r.origin.acceptWithWindow(1 << 20).await(" end")
	var block bytes.Buffer
	encoder, framer := hpack.NewEncoder(&block), http2.NewFramer(upstream.peer, nil)
	sendFields := func(id uint32, end bool, fields ...hpack.HeaderField) {
		block.Reset()
		for _, field := range fields {
			_ = encoder.WriteField(field) // A Buffer cannot fail.
		}
		_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: end})
	}
	go func() {
		message, frame := []byte("ok"), make([]byte, 2<<10)
		for id := uint32(1); ; id += 2 {
			sendFields(id, false, hpack.HeaderField{Name: ":status", Value: "200"}, hpack.HeaderField{Name: "content-type", Value: "application/grpc"})
			_ = framer.WriteData(id, false, message)
			sendFields(id, true, hpack.HeaderField{Name: "grpc-status", Value: "0"})
			for ended := false; !ended; ended = http2.FrameType(frame[3]) == http2.FrameData {
				if _, err := upstream.peer.readFrame(frame); err != nil {
					return
				}
			}
		}
	}()
}

// readFrame returns the payload, which lies in the buffer behind the frame's header.
func (p *peer) readFrame(buffer []byte) ([]byte, error) {
	if _, err := io.ReadFull(p.in, buffer[:9]); err != nil {
		return nil, err
	}
	payload := buffer[9:][:binary.BigEndian.Uint32(buffer)>>8]
	_, err := io.ReadFull(p.in, payload)
	return payload, err
}

func TestAUnaryGRPCCallAllocatesNothing(t *testing.T) {
	for _, path := range []string{netio.Uring, netio.Poll} {
		fields := h2Fields("POST", "/shop.Orders/Get", "gw.test", "content-type", "application/grpc", "te", "trailers", "grpc-timeout", "9S")
		if count := newRig(t, variant{io: path}, "").h2Allocations(answerInGRPC, strings.Repeat("x", 1024), fields...); count != 0 {
			t.Errorf("%s: %v allocations per call", path, count)
		}
	}
}

func TestAnHTTP2RequestAllocatesNothing(t *testing.T) {
	for _, path := range []string{netio.Uring, netio.Poll} {
		for method, body := range map[string]string{"GET": "", "POST": strings.Repeat("x", 1024)} {
			fields := h2Fields(method, "/x/7/a?q=1", "gw.test", "accept", "*/*", "cookie", "a=1", "cookie", "b=2", "content-length", strconv.Itoa(len(body)))
			if count := newRig(t, variant{io: path}, withFilters).h2Allocations(answerInHTTP1, body, fields...); count != 0 {
				t.Errorf("%s on %s: %v allocations per request", method, path, count)
			}
		}
	}
}
