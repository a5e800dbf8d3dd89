package downstream

import (
	"testing"
	"time"
)

func TestAnUploadSavesUpNoMoreThanTheGracePeriod(t *testing.T) {
	rate := NewUploadRate(1<<30, 100, time.Minute)
	for _, step := range []struct {
		bytes        int
		waited, left time.Duration
	}{{1 << 20, 0, time.Minute}, {1000, 30 * time.Second, 40 * time.Second}, {100, time.Second, 40 * time.Second}, {0, 40 * time.Second, 0}} {
		rate.Record(step.bytes, step.waited)
		if rate.Left() != step.left {
			t.Errorf("%+v: %v left", step, rate.Left())
		}
	}
}
