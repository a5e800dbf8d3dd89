package http2

import (
	"testing"
	"time"
)

func TestOutputThatIsStillBeingWrittenIsNoStall(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(settings(settingInitialWindow, 1<<30), update(0, 1<<30), get(1))
		p.writeGate = make(chan struct{})
		sent := startSend(s, 1<<20)
		time.Sleep(3 * testStall)
		close(p.writeGate)
		if err := sent(); err != nil {
			p.Error(err)
		}
	})
}

func TestOutputIsLargeOnlyWithinItsShareOfTheBudget(t *testing.T) {
	for name, c := range map[string]struct{ limit, used, want int64 }{
		"with room":           {4 * largeOutputCost, 0, largeOutputCost},
		"past its quarter":    {4*largeOutputCost - 1, 0, 0},
		"in the last quarter": {4 * largeOutputCost, 2*largeOutputCost + 1, 0},
	} {
		withServer(t, func(p *peer) {
			p.budget.SetLimit(c.limit)
			p.budget.Reserve(c.used)
			s := p.accept(settings(settingInitialWindow, 1<<30), update(0, 1<<30), get(1))
			p.writeGate = make(chan struct{})
			sent := startSend(s, 1<<20)
			p.expectBuffered(c.used + c.want)
			if size := p.conn.outputSize(); (size > smallOutput+frameHeaderSize) != (c.want > 0) {
				p.Errorf("%s: %d bytes are queued", name, size)
			}
			close(p.writeGate)
			if err := sent(); err != nil || p.conn.options.Share.outputs.Load() != 0 {
				p.Errorf("%s: %v, and %d bytes are taken", name, err, p.conn.options.Share.outputs.Load())
			}
			p.budget.Release(c.used)
		})
	}
}

func TestABodyJoinsHeadersThatHaveFilledTheSmallOutput(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(get(1))
		p.conn.mu.Lock()
		p.conn.flushing = true // As in a round, nothing is written yet.
		p.conn.mu.Unlock()
		sent := start(func() error {
			_, err := s.Send(make([]byte, smallOutput), []byte("x"), true)
			return err
		})
		if err := sent(); err != nil {
			p.Error(err)
		}
		p.conn.writeOutput()
	})
}

func TestOnlyAConnectionWithSeveralStreamsAsksForBatches(t *testing.T) {
	withServer(t, func(p *peer) {
		withOne := p.send(get(1)).batching
		if withTwo := p.send(get(3)).batching; withOne || !withTwo {
			p.Errorf("with one: %t; with two: %t", withOne, withTwo)
		}
	})
}
