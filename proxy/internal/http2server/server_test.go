package http2server

import (
	"testing"
	"testing/synctest"
	"time"

	"sluice/proxy/internal/overload"
)

func newTestServer(budget int64) *Server {
	guard := new(overload.Guard)
	guard.SetLimits(1<<50, budget)
	return &Server{guard: guard}
}

func TestHTTP2ConnectionsTakeTurnsOnlyUnderPressure(t *testing.T) {
	const read = 4000
	for level, pause := range map[overload.Pressure]time.Duration{overload.NoPressure: 0, overload.HighPressure: time.Millisecond, overload.CriticalPressure: time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			s := newTestServer(1 << 20)
			s.guard.Impose(level)
			start, done := time.Now(), make(chan struct{})
			go func() {
				s.pace(read)
				close(done)
			}()
			synctest.Wait()
			othersMayRead := s.turns.TryLock()
			<-done
			if took, noted := time.Since(start), s.guard.Usage().UnmeasuredWork; took != pause || othersMayRead != (pause == 0) || noted != 64*read {
				t.Errorf("pressure %d: paused for %v, noted %d bytes, others may read: %t", level, took, noted, othersMayRead)
			}
		})
	}
}
