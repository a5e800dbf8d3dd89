package http2

import (
	"errors"
	"strings"
	"testing"
)

func newDecoder() *blockDecoder {
	d := new(blockDecoder)
	d.init(nil)
	d.begin(1, true)
	return d
}

func TestABlockIsRefusedForItsSizeBeforeItEnds(t *testing.T) {
	d := newDecoder()
	if _, err := d.add(make([]byte, MaxHeaderList), false); err != nil {
		t.Fatal(err)
	}
	if _, err := d.add([]byte{0}, false); !errors.Is(err, errLargeBlock) {
		t.Errorf("got %v", err)
	}
}

func TestFieldsPastTheLimitAreNotKept(t *testing.T) {
	large := strings.Repeat("v", MaxHeaderLines/2)
	block, err := newDecoder().add([]byte(encode("a", large, "b", large, "c", "")), true)
	if err != nil || !block.TooLarge || string(block.Lines) != "A: "+large+"\r\n" {
		t.Errorf("got %.100v, %v", block, err)
	}
}

func TestAFieldThatExpandsPastTheLimitEndsTheConnection(t *testing.T) {
	_, err := newDecoder().add([]byte(encode("x", strings.Repeat("0", MaxHeaderList+1))), true)
	if !errors.Is(err, errLargeBlock) {
		t.Errorf("got %v", err)
	}
}

func TestAPathPastTheLimitIsNotKept(t *testing.T) {
	block, err := newDecoder().add([]byte(encode(":path", strings.Repeat("/", 2*MaxHeaderLines))), true)
	if err != nil || !block.TooLarge || len(block.text) > MaxHeaderLines {
		t.Errorf("got %.100v, %v", block, err)
	}
}

func TestAConnectionAtRestKeepsNoBuffer(t *testing.T) {
	withServer(t, func(p *peer) {
		p.send(raw(frameHeaders, 0, 1, encode(requestFields("GET")...)), raw(frameContinuation, flagEndHeaders, 1, ""))
		p.conn.ReleaseInput()
		if p.conn.in.buffer != nil || p.conn.decoder.fragments != nil {
			p.Error("it has its read buffer, or the fragments of a block")
		}
	})
}

func TestABlockInSeveralFramesCountsAgainstTheBudget(t *testing.T) {
	withServer(t, func(p *peer) {
		block := encode(requestFields("GET")...)
		p.send(raw(frameHeaders, flagEndStream, 1, block[:3])).expectBuffered(3)
		p.send(raw(frameContinuation, flagEndHeaders, 1, block[3:])).expectBuffered(0)
		p.budget.SetLimit(4)
		p.send(raw(frameHeaders, 0, 3, block[:3]), raw(frameContinuation, 0, 3, block[3:5]))
		p.expect("goaway 1 ENHANCE_YOUR_CALM").expectBuffered(0)
	})
}
