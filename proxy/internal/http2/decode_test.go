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

func TestABlockInSeveralFramesHasRoomBesideTheBudget(t *testing.T) {
	for budget, room := range map[int64]int64{0: 1 << 20, 80 << 20: 10 << 20} {
		withServer(t, func(p *peer) {
			taken, block := &p.conn.options.Share.fragments, encode(requestFields("GET")...)
			p.budget.SetLimit(budget)
			others := room - int64(len(block))
			taken.Store(others)
			p.send(raw(frameHeaders, flagEndStream, 1, block[:3]), raw(frameContinuation, flagEndHeaders, 1, block[3:])).expect("")
			p.send(raw(frameHeaders, 0, 3, block), raw(frameContinuation, 0, 3, block[:1])).expect("goaway 1 ENHANCE_YOUR_CALM")
			if left := taken.Load() - others; left != 0 {
				p.Errorf("%d bytes still count", left)
			}
		})
	}
}

func TestAResponseInSeveralFramesNeedsNoRoomInTheShare(t *testing.T) {
	withClient(t, func(p *peer) {
		const others = 1 << 40
		taken, block := &p.conn.options.Share.fragments, encode(":status", "200")
		taken.Store(others)
		s := p.request()
		p.send(raw(frameHeaders, 0, 1, block[:1]), raw(frameContinuation, flagEndHeaders, 1, block[1:])).expect("")
		if _, err := s.ReadResponse(); err != nil || taken.Load() != others {
			p.Errorf("got %v, and the count has changed by %d", err, taken.Load()-others)
		}
	})
}

func TestManyTinyFieldsCountWithTheirOverhead(t *testing.T) {
	_, err := newDecoder().add([]byte(strings.Repeat(encode("x", ""), MaxHeaderList/fieldOverhead)), true)
	if !errors.Is(err, errLargeBlock) {
		t.Errorf("got %v", err)
	}
}
