package forward

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"sluice/proxy/internal/transport"
)

func TestEachAttemptGetsWhatIsLeftOfTheGRPCTimeout(t *testing.T) {
	for sent, want := range map[string][2]string{"5S": {"4001m", "3001m"}, "1500m": {"501m", "1m"}, "99999H": {"99999H", "99999H"}} {
		c := &newMock(t, "POST", 1, 0).Call
		c.request.Header.Add(grpcTimeoutHeader, []byte(sent))
		synctest.Test(t, func(t *testing.T) {
			c.x.Start = time.Now()
			for attempt, want := range want {
				time.Sleep(time.Second)
				c.beginGRPC()
				c.lowerGRPCTimeout()
				if got := string(c.request.Header.Get(grpcTimeoutHeader)); got != want {
					t.Errorf("%s: attempt %d gets %s", sent, attempt, got)
				}
			}
		})
	}
}

func TestAGRPCDeadlineEndsTheWaitOnTime(t *testing.T) {
	for _, c := range []struct {
		spent   time.Duration
		uploads bool
	}{{0, false}, {0, true}, {time.Second, false}} {
		const timeout = 30 * time.Millisecond
		call := newMock(t, "POST", 1, 0).leaseFirst()
		call.request.Header.Add(grpcTimeoutHeader, []byte("30m"))
		call.beginGRPC()
		call.upload.waiting = c.uploads
		synctest.Test(t, func(t *testing.T) {
			call.x.Start = time.Now().Add(-c.spent)
			_, err := call.Await(new(mockStream))
			if !errors.Is(err, errDeadlineExceeded) || call.elapsed() != max(timeout, c.spent) {
				t.Errorf("%+v: got %v after %v", c, err, call.elapsed())
			}
			if suspected := call.gaveUpAfter != 0; suspected == c.uploads {
				t.Errorf("%+v: the instance is suspected: %t", c, suspected)
			}
		})
	}
}

// lateReset is a server that ends the call at its own view of the deadline.
type lateReset struct{}

func (lateReset) ReadWithin(wait time.Duration) (int, error) {
	time.Sleep(wait)
	return 0, transport.ErrHungUp
}

func TestAResetAtTheGRPCDeadlineIsTheDeadline(t *testing.T) {
	c := newMock(t, "POST", 1, 0).leaseFirst()
	c.request.Header.Add(grpcTimeoutHeader, []byte("30m"))
	c.beginGRPC()
	synctest.Test(t, func(t *testing.T) {
		c.x.Start = time.Now()
		if _, err := c.Await(lateReset{}); !errors.Is(err, errDeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}
