package gateway

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// h2Peer is a client that writes its own HTTP/2 frames.
type h2Peer struct {
	*http2.Framer
	peer *peer
	rig  *rig
}

// h2 connects over TLS if the rig has that, and else by prior knowledge.
func (r *rig) h2(settings ...http2.Setting) h2Peer { return r.dial(0).startH2(settings...) }

func (p *peer) startH2(settings ...http2.Setting) h2Peer {
	r := p.rig
	if r.front {
		r.must(p.startTLS(&tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw", NextProtos: []string{"h2"}}))
	}
	_, _ = io.WriteString(p, http2.ClientPreface)
	h := h2Peer{http2.NewFramer(p, p.in), p, r}
	h.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	h.AllowIllegalWrites = true
	r.must(h.WriteSettings(settings...))
	return h
}

func streamWindow(size uint32) http2.Setting {
	return http2.Setting{ID: http2.SettingInitialWindowSize, Val: size}
}

func h2Block(fields ...string) *bytes.Buffer {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for i := 0; i < len(fields); i += 2 {
		_ = encoder.WriteField(hpack.HeaderField{Name: fields[i], Value: fields[i+1]}) // A Buffer cannot fail.
	}
	return &block
}

const h2FrameSize = 16 << 10

// h2Window is as much as a client may send on a new stream.
var h2Window = strings.Repeat("x", 64<<10)

// request ignores errors, since the gateway may end the connection before it has all of a large block.
func (h h2Peer) request(id uint32, endStream bool, fields ...string) h2Peer {
	block := h2Block(fields...)
	_ = h.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Next(h2FrameSize), EndHeaders: block.Len() == 0, EndStream: endStream})
	for block.Len() > 0 {
		fragment := block.Next(h2FrameSize)
		_ = h.WriteContinuation(id, block.Len() == 0, fragment)
	}
	return h
}

func (h h2Peer) get(id uint32, more ...string) h2Peer {
	return h.request(id, true, h2Fields("GET", "/", "gw", more...)...)
}

func (h h2Peer) post(id uint32, more ...string) h2Peer {
	return h.request(id, false, h2Fields("POST", "/", "gw", more...)...)
}

func (h h2Peer) data(id uint32, endStream bool, text string) h2Peer {
	for len(text) > h2FrameSize {
		h.rig.must(h.WriteData(id, false, []byte(text[:h2FrameSize])))
		text = text[h2FrameSize:]
	}
	h.rig.must(h.WriteData(id, endStream, []byte(text)))
	return h
}

// event describes the next frame of a message, or the end of a stream or of the connection.
func (h h2Peer) event() string {
	for {
		frame, err := h.ReadFrame()
		text := ""
		switch frame := frame.(type) {
		case *http2.MetaHeadersFrame:
			for _, field := range frame.Fields {
				text += " " + field.Name + "=" + field.Value
			}
		case *http2.DataFrame:
			text = fmt.Sprintf(" %q", frame.Data())
		case *http2.RSTStreamFrame:
			return fmt.Sprint(frame.StreamID, " reset ", frame.ErrCode)
		case *http2.GoAwayFrame:
			return fmt.Sprint("goaway ", frame.LastStreamID, " ", frame.ErrCode)
		case nil:
			if errors.Is(err, os.ErrDeadlineExceeded) {
				return "silence"
			}
			return "closed"
		default:
			continue
		}
		if frame.Header().Flags.Has(http2.FlagDataEndStream) {
			text += " end"
		}
		return fmt.Sprint(frame.Header().StreamID, text)
	}
}

func (h h2Peer) expect(events ...string) h2Peer {
	h.rig.Helper()
	for _, want := range events {
		if got := h.event(); got != want {
			h.rig.Fatalf("got %.300s, want %.300s", got, want)
		}
	}
	return h
}

// await skips events up to one with that text in it.
func (h h2Peer) await(part string) h2Peer {
	h.rig.Helper()
	for got := h.event(); !strings.Contains(got, part); got = h.event() {
		if got == "silence" || got == "closed" {
			h.rig.Fatalf("got %s, want %s", got, part)
		}
	}
	return h
}

// sync returns once the gateway has handled all frames so far. It skips what comes meanwhile.
func (h h2Peer) sync() h2Peer {
	h.rig.Helper()
	h.rig.must(h.WritePing(false, [8]byte{}))
	for {
		frame, err := h.ReadFrame()
		h.rig.must(err)
		if ping, is := frame.(*http2.PingFrame); is && ping.IsAck() {
			return h
		}
	}
}

// awaitWindow skips frames until the updates for the stream add up to that size.
func (h h2Peer) awaitWindow(id, size uint32) {
	h.rig.Helper()
	for granted := uint32(0); granted < size; {
		frame, err := h.ReadFrame()
		h.rig.must(err)
		if update, is := frame.(*http2.WindowUpdateFrame); is && update.StreamID == id {
			granted += update.Increment
		}
	}
}

func (h h2Peer) next() string { return nextH2(h.Framer) }

// h2OK is the response "ok" on a stream.
func h2OK(id int) []string {
	return []string{fmt.Sprint(id, " :status=200 content-length=2"), fmt.Sprint(id, ` "ok" end`)}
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
