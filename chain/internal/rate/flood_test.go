//go:build !race

// On its one goroutine the race detector has nothing to find, and would take a minute.

package rate

import (
	"testing"
	"time"
)

func TestAFloodOfKeysIsBoundedAndFreesNoLimitedOne(t *testing.T) {
	// With a burst of 1, every key of the flood is limited too, and for longer than the first ones.
	for _, burst := range []int64{1, 3} {
		const limited, million, flood = 1000, 1_000_000, 2_400_000
		b := newBuckets(pace{time.Hour, burst})
		for key := range limited {
			b.take(0, numbered(key), burst)
		}
		turnedAway := 0
		for key := limited; key < flood; key++ {
			if b.take(0, numbered(key), 1).wait > 0 && (key < million || burst > 1) {
				turnedAway++
			}
		}
		if turnedAway > 100 || (burst > 1 && turnedAway > 0) {
			t.Errorf("burst %d: %d new keys were refused", burst, turnedAway)
		}
		for key := range limited {
			if b.take(0, numbered(key), 1).wait == 0 {
				t.Fatalf("burst %d: the flood freed key %d", burst, key)
			}
		}
		if size := b.bytes(); size > 32<<20 {
			t.Errorf("burst %d: the table has %d bytes", burst, size)
		}
	}
}
