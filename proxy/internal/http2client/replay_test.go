package http2client

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"sluice/chain"
)

func TestABodyIsKeptForAReplayWholeOrNotAtAll(t *testing.T) {
	r := replayReader{budget: new(chain.Budget)}
	r.start(&chain.Request{Message: chain.Message{Body: make([]byte, minReplayed-1)}}, 0)
	r.keep([]byte("ab"))
	r.keep([]byte("c")) // It would fit, after a gap.
	if !r.lost || r.size() > 0 {
		t.Errorf("%d bytes are kept; lost: %t", r.size(), r.lost)
	}
}

func TestNothingIsKeptOnceTheServerHasAnsweredButTheNextBodyIs(t *testing.T) {
	var r replayReader
	request := &chain.Request{Message: chain.Message{Body: []byte("a")}}
	r.discard()
	r.start(request, 0)
	if !r.lost || r.size() > 0 {
		t.Errorf("%d bytes are kept", r.size())
	}
	r.reset()
	r.start(request, 0)
	if r.lost || r.size() != 1 {
		t.Errorf("%d bytes of the next are kept", r.size())
	}
}

func TestABodyThatBreaksHasNotEnded(t *testing.T) {
	var r replayReader
	r.source = io.MultiReader(strings.NewReader("a"), iotest.ErrReader(io.ErrUnexpectedEOF))
	if _, err := io.ReadAll(&r); err == nil || r.ended {
		t.Errorf("ended: %t, with %v", r.ended, err)
	}
}

func TestABodyIsPutBackOnlyIfTheBudgetHasRoom(t *testing.T) {
	s := new(stream)
	request := &chain.Request{Message: chain.Message{Body: []byte("a"), Stream: strings.NewReader("b")}}
	s.replay.start(request, 0)
	if s.Rewind(&chain.Exchange{Budget: new(chain.Budget)}, request) {
		t.Error("it was put back")
	}
}
