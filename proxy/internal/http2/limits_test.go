package http2

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAnAllowanceRefillsWithTimeAndWorkUpToItsSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAllowance(200)
		expect := func(when string, want int) {
			t.Helper()
			spent := 0
			for ; a.spend(); spent++ {
			}
			a.earn(1) // For the one that was refused.
			if spent != want {
				t.Errorf("%s: %d tokens", when, spent)
			}
		}
		time.Sleep(time.Hour)
		expect("after an hour", 200)
		time.Sleep(time.Second)
		expect("after a second", refillPerSecond)
		a.earn(1000)
		expect("after much work", 200)
	})
}

func TestAWindowIsGrantedInQuartersUnlessThePeerRunsShort(t *testing.T) {
	w := newWindow(100)
	w.take(30)
	if early, due := w.free(24), w.free(1); early != 0 || due != 25 {
		t.Errorf("granted %d and %d", early, due)
	}
	w.take(95)
	if granted := w.free(1); granted != 1 || !w.take(1) || w.take(1) {
		t.Errorf("granted %d, which leaves %d", granted, w.available)
	}
}

// slowPings sends them for ever, at a rate that is allowed.
type slowPings struct{}

func (slowPings) Read(p []byte) (int, error) {
	time.Sleep(time.Second / refillPerSecond)
	return copy(p, "\x00\x00\x08\x06\x00\x00\x00\x00\x0012345678"), nil
}

func TestAnswersThatAreNeverReadAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := strings.NewReader(Preface + emptySettings)
		e := &echoServer{t: t, input: io.MultiReader(start, io.LimitReader(slowPings{}, 17<<16)), deaf: make(chan struct{})}
		c := e.newConn(nil)
		err := receiveAll(c)
		close(e.deaf)
		if written := c.Close(err); written || !errors.Is(err, errUnread) {
			t.Errorf("it ended with %v", err)
		}
	})
}
