package netio

import (
	"testing"
	"time"
)

func TestAShardStopsYieldingForAWhileBesideABusyProcess(t *testing.T) {
	const round = 400 * time.Microsecond
	for yield, pauses := range map[time.Duration]bool{0: false, round * 3 / 4: false, round*3/4 + 1: true} {
		var y coreYielder
		var now time.Duration
		// A quiet past must not make up for the present.
		for _, length := range []time.Duration{0, yield} {
			for range yieldSample {
				if !y.allowed(now) {
					t.Fatalf("yields of %v: a pause within a sample", yield)
				}
				y.record(now, now+round, now+round+length)
				now += round + length
			}
		}
		if y.allowed(now+yieldPause-1) == pauses || !y.allowed(now+yieldPause) {
			t.Errorf("after yields of %v: %+v", yield, y)
		}
	}
}

func TestAPausedShardDoesNotYield(t *testing.T) {
	for resumeAt, want := range map[time.Duration]int{0: 1, time.Hour: 0} {
		y := coreYielder{resumeAt: resumeAt}
		y.yield(0)
		if y.yields != want {
			t.Errorf("%+v", y)
		}
	}
}
