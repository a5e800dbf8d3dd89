package gateway

import (
	"bytes"
	"crypto/tls"
	"io"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// h2Peer is a client that writes its own HTTP/2 frames.
type h2Peer struct {
	*http2.Framer
	rig *rig
}

func (p *peer) startH2() h2Peer {
	r := p.rig
	r.must(p.startTLS(&tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw", NextProtos: []string{"h2"}}))
	_, _ = io.WriteString(p, http2.ClientPreface)
	h := h2Peer{http2.NewFramer(p, p.in), r}
	h.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	r.must(h.WriteSettings())
	return h
}

func (h h2Peer) request(id uint32, endStream bool, fields ...string) h2Peer {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for i := 0; i < len(fields); i += 2 {
		h.rig.must(encoder.WriteField(hpack.HeaderField{Name: fields[i], Value: fields[i+1]}))
	}
	// The gateway may end the connection before it has all of a large head.
	const frameSize = 16 << 10
	_ = h.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Next(frameSize), EndHeaders: block.Len() == 0, EndStream: endStream})
	for block.Len() > 0 {
		fragment := block.Next(frameSize)
		_ = h.WriteContinuation(id, block.Len() == 0, fragment)
	}
	return h
}

func (h h2Peer) next() string { return nextH2(h.Framer) }

func TestHTTP2AnnouncesItsLimits(t *testing.T) {
	h := secureRig(t, "").dial(0).startH2()
	var streams, perStream, frameSize, perConnection uint32
	for perConnection == 0 {
		frame, err := h.ReadFrame()
		h.rig.must(err)
		switch frame := frame.(type) {
		case *http2.SettingsFrame:
			if !frame.IsAck() {
				streams, _ = frame.Value(http2.SettingMaxConcurrentStreams)
				perStream, _ = frame.Value(http2.SettingInitialWindowSize)
				frameSize, _ = frame.Value(http2.SettingMaxFrameSize)
			}
		case *http2.WindowUpdateFrame:
			perConnection = 65535 + frame.Increment
		}
	}
	if streams != 250 || perStream != 1<<20 || perConnection != 4<<20 || frameSize != 64<<10 {
		t.Errorf("%d streams, windows of %d and %d, frames of %d", streams, perStream, perConnection, frameSize)
	}
}

func TestHTTP2RefusesAStreamOverTheLimit(t *testing.T) {
	r := secureRig(t, "")
	h := r.dial(0).startH2()
	for i := range uint32(251) {
		h.request(2*i+1, false, h2Fields("POST", "/", "gw", "content-length", "1")...)
	}
	for {
		frame, err := h.ReadFrame()
		r.must(err)
		if reset, is := frame.(*http2.RSTStreamFrame); is {
			if reset.StreamID != 501 {
				t.Errorf("stream %d was reset", reset.StreamID)
			}
			return
		}
	}
}

func TestHTTP2EndsAConnectionWithAHugeHead(t *testing.T) {
	r := secureRig(t, "")
	h := r.dial(0).startH2().request(1, true, h2Fields("GET", "/", "gw", "x", strings.Repeat("~", 200<<10))...)
	if got := h.next(); got != "goaway" && got != "closed" {
		t.Errorf("got %s", got)
	}
}
