package http2

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"sluice/chain"

	"golang.org/x/net/http2"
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

func TestHeadersWaitWhileThePeerReadsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := &echoServer{t: t, deaf: make(chan struct{})}
		c := NewClientConn(e, Options{MaxStreams: 100, StreamWindow: 1 << 16})
		synctest.Wait()
		var sent atomic.Int64
		for range 100 {
			s := new(Stream)
			c.Reserve(s)
			go func() {
				defer s.Close()
				if _, err := s.Send(make([]byte, 16<<10), nil, false); err == nil {
					sent.Add(1)
				}
			}()
		}
		synctest.Wait()
		if got := sent.Load(); got != headersOutput/(16<<10) {
			t.Errorf("%d blocks are queued", got)
		}
		e.hearsAgain = true
		close(e.deaf)
		synctest.Wait()
		if got := sent.Load(); got != 100 {
			t.Errorf("%d blocks were sent in the end", got)
		}
	})
}

func TestOnlyRecentResetsAreRemembered(t *testing.T) {
	e := &echoServer{t: t}
	c := e.newConn(nil)
	c.mu.Lock()
	for id := uint32(1); id < 1000; id += 2 {
		c.sendReset(id, Cancel)
	}
	if len(c.recentResets) > 4*c.options.MaxStreams || !c.ignores(999) {
		t.Errorf("it remembers %v", c.recentResets)
	}
	c.mu.Unlock()
	c.Close(nil)
}

func TestAFullBudgetHoldsUpAConnectionOnceAndNotForEachStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var frames bytes.Buffer
		framer := http2.NewFramer(&frames, nil)
		e := &echoServer{t: t, input: &frames}
		c := NewClientConn(e, Options{MaxStreams: 20, StreamWindow: 1 << 16, Budget: new(chain.Budget)})
		_ = framer.WriteSettings()
		for id := uint32(1); id < 40; id += 2 {
			s := new(Stream)
			c.Reserve(s)
			defer s.Close()
			_, _ = s.Send([]byte("\x82"), nil, true)
			_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: []byte("\x88"), EndHeaders: true})
			_ = framer.WriteData(id, false, make([]byte, chunkSize))
			_ = framer.WriteData(id, false, []byte("x"))
		}
		start := time.Now()
		c.Fail(receiveAll(c))
		if took := time.Since(start); took != budgetWait+19*shortBudgetWait {
			t.Errorf("it took %v", took)
		}
	})
}

func TestWithoutRoomInTheBudgetFewAnswersMayWait(t *testing.T) {
	pings := strings.Repeat(raw(framePing, 0, 0, "12345678"), smallOutput/17/2+1)
	for _, reads := range []bool{true, false} {
		withServer(t, func(p *peer) {
			p.budget.SetLimit(0)
			if !reads {
				p.writeGate = make(chan struct{})
			}
			p.send(pings).send(pings).send(pings)
			if ended := p.conn.err != nil; ended == reads {
				p.Errorf("reads: %t; ended: %t", reads, ended)
			}
		})
	}
}

func TestWindowUpdatesForManyUploadsAreNoUnreadAnswers(t *testing.T) {
	const uploads = 250
	withServer(t, func(p *peer) {
		c := p.conn
		c.options.MaxStreams = uploads
		c.receiveWindow.grow(c.options.connWindow())
		c.options.LargeWindows = 0
		c.options.Share.outputs.Store(1 << 30)
		p.writeGate = make(chan struct{})
		for i := range uint32(uploads) {
			s := p.accept(post(2*i + 1))
			for range testWindow / chunkSize {
				p.send(data(s.id, 0, chunkSize))
				_, _ = s.Read(make([]byte, chunkSize))
			}
		}
		if c.controlBytes <= smallOutput || c.err != nil {
			p.Errorf("with %d bytes of updates: %v", c.controlBytes, c.err)
		}
	})
}

// stopReading leaves a write waiting, so that all later output stays queued.
func (p *peer) stopReading() {
	p.writeGate = make(chan struct{})
	p.send(raw(framePing, 0, 0, "12345678"))
}

func TestWithRoomInTheBudgetMoreAnswersMayWait(t *testing.T) {
	withServer(t, func(p *peer) {
		p.stopReading()
		p.send(strings.Repeat(raw(framePing, 0, 0, "12345678"), smallOutput/17+1))
		if p.conn.err != nil {
			p.Error(p.conn.err)
		}
		p.expectBuffered(largeOutputCost)
	})
}

func TestMessagesThatWaitAreNoUnreadAnswers(t *testing.T) {
	withServer(t, func(p *peer) {
		p.budget.SetLimit(0)
		withBody, withHeaders := p.accept(get(1)), p.accept(get(3))
		p.stopReading()
		_, _ = withBody.Send(nil, make([]byte, smallOutput-1<<10), false)
		_, _ = withHeaders.Send(make([]byte, 2*maxFrameSize), nil, false)
		p.send(strings.Repeat(raw(framePing, 0, 0, "12345678"), smallOutput/17/2))
		if p.conn.err != nil {
			p.Error(p.conn.err)
		}
	})
}

func TestAStreamsAgeCountsFromTheReadThatBroughtIt(t *testing.T) {
	withServer(t, func(p *peer) {
		p.send(get(1))
		time.Sleep(time.Minute)
		if age := time.Since(p.accept(get(3)).opened); age != 0 {
			p.Errorf("a new stream is %v old", age)
		}
	})
}
