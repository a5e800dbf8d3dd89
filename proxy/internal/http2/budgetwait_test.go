package http2

import (
	"testing"
	"time"
)

func TestASharedConnectionWaitsForTheBudgetOnlySoLongInAll(t *testing.T) {
	withClient(t, func(p *peer) {
		p.budget.SetLimit(0)
		s := p.request()
		p.send(headersFrame(1, 0, ":status", "200"))
		go func() {
			for err := error(nil); err == nil; _, err = s.Read(make([]byte, chunkSize)) {
				time.Sleep(budgetWait - time.Millisecond)
			}
		}()
		start := time.Now()
		p.send(data(1, 0, testWindow))
		if took := time.Since(start); took > 2*budgetWait+shortBudgetWait {
			p.Errorf("it took %v", took)
		}
		time.Sleep(time.Hour)
		s.Reset(Cancel)
	})
}

func TestWaitsForTheBudgetThatAreFarApartDoNotAddUp(t *testing.T) {
	withClient(t, func(p *peer) {
		for range 3 {
			time.Sleep(afterDrop)
			p.conn.countWait(time.Now().Add(-budgetWait / 2))
		}
		if !p.conn.droppedAt.IsZero() {
			p.Error("the long waits have ended")
		}
	})
}
