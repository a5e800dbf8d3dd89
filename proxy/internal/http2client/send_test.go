package http2client

import (
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
)

func TestABodyIsKeptForAReplayWholeOrNotAtAll(t *testing.T) {
	r := replayReader{answered: new(atomic.Bool)}
	r.keep(make([]byte, maxReplayed-1))
	r.keep([]byte("ab"))
	r.keep([]byte("c")) // It would fit, after a gap.
	if !r.lost || len(r.kept) != maxReplayed-1 {
		t.Errorf("%d bytes are kept; lost: %t", len(r.kept), r.lost)
	}
}

func TestNothingIsKeptOnceTheServerHasAnswered(t *testing.T) {
	r := replayReader{answered: new(atomic.Bool)}
	r.answered.Store(true)
	r.keep([]byte("a"))
	if !r.lost || len(r.kept) > 0 {
		t.Errorf("%q is kept", r.kept)
	}
}

func TestABodyThatBreaksHasNotEnded(t *testing.T) {
	r := replayReader{answered: new(atomic.Bool), source: io.MultiReader(strings.NewReader("a"), iotest.ErrReader(io.ErrUnexpectedEOF))}
	if _, err := io.ReadAll(&r); err == nil || r.ended {
		t.Errorf("ended: %t, with %v", r.ended, err)
	}
}
