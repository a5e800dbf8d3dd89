package gateway

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestHTTP2ConnectionsTakeTurnsOnlyUnderPressure(t *testing.T) {
	const read = 4000
	for level, pause := range map[pressure]time.Duration{noPressure: 0, highPressure: time.Millisecond, criticalPressure: time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			var o overloadGuard
			o.limit.Store(1 << 50)
			o.pressure.Store(level)
			start, done := time.Now(), make(chan struct{})
			go func() {
				o.paceHTTP2(read)
				close(done)
			}()
			synctest.Wait()
			othersMayRead := o.turns.TryLock()
			<-done
			if took, noted := time.Since(start), o.unmeasured.Load(); took != pause || othersMayRead != (pause == 0) || noted != 64*read {
				t.Errorf("pressure %d: paused for %v, noted %d bytes, others may read: %t", level, took, noted, othersMayRead)
			}
		})
	}
}
