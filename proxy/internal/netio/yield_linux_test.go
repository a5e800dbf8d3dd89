package netio

import (
	"testing"
	"time"
)

func TestAShardStopsYieldingForAWhileBesideABusyProcess(t *testing.T) {
	const round, never = 400 * time.Microsecond, 1000
	for length, want := range map[time.Duration]int{round / 2: never, round: 30, 1400 * time.Microsecond: 5} {
		var y coreYielder
		y.record(0, time.Minute, time.Minute) // A quiet past must not make up for the present.
		yields, now := 0, time.Minute
		for ; y.allowed(now) && yields < never; yields++ {
			y.record(now, now+round, now+round+length)
			now += round + length
		}
		if yields != want || y.allowed(now+yieldPause-1) != (want == never) || !y.allowed(now+yieldPause) || y.excess != 0 {
			t.Errorf("after %d yields of %v: %+v", yields, length, y)
		}
	}
}

func TestAPausedShardDoesNotYield(t *testing.T) {
	for resumeAt, wantYield := range map[time.Duration]bool{0: true, time.Hour: false} {
		before := coreYielder{resumeAt: resumeAt, excess: 1}
		y := before
		y.yield(0)
		if yielded := y != before; yielded != wantYield {
			t.Errorf("%+v became %+v", before, y)
		}
	}
}
