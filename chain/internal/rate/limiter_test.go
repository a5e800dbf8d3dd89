package rate

import (
	"errors"
	"testing"
	"time"

	"sluice/chain"
)

func TestRetryAfterIsRoundedUp(t *testing.T) {
	for wait, want := range map[time.Duration]string{time.Millisecond: "1", time.Second: "1", time.Second + 1: "2"} {
		failure, _ := errors.AsType[*chain.Failure](new(limiter).refuse(new(chain.Exchange), verdict{wait: wait}))
		if got := failure.Header.Get("Retry-After"); string(got) != want {
			t.Errorf("%v: got %s", wait, got)
		}
	}
}
