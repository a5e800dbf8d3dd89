package netio

import (
	"strings"
	"testing"
	"time"
)

func TestAShardStopsYieldingForAWhileBesideABusyProcess(t *testing.T) {
	// L is a long yield, and a dot is a short one.
	for yields, pauses := range map[string]bool{
		"....":                                false,
		"LLL":                                 false,
		"LLLL":                                true,
		"LLL" + strings.Repeat(".", 20) + "L": true,
		"LLL" + strings.Repeat(".", 21) + "L": false,
	} {
		var y coreYielder
		var now time.Duration
		for _, kind := range yields {
			start := now
			now += 2 * time.Millisecond
			if kind == '.' {
				now--
			}
			y.record(start, now)
		}
		if y.allowed(now+time.Second-1) == pauses || !y.allowed(now+time.Second) {
			t.Errorf("after %s: %+v", yields, y)
		}
	}
}

func TestAPausedShardDoesNotYield(t *testing.T) {
	for resumeAt, want := range map[time.Duration]int{0: 1, time.Since(epoch) + time.Hour: 0} {
		y := coreYielder{resumeAt: resumeAt}
		y.yield()
		if y.yields != want {
			t.Errorf("%+v", y)
		}
	}
}
