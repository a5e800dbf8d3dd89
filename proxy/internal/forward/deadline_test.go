package forward

import (
	"errors"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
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

func newGRPCMock(t *testing.T, timeout string, instances int, script ...mockAttempt) *mock {
	m := newMock(t, "POST", instances, 0, script...)
	m.request.Header.Add("Content-Type", []byte("application/grpc"))
	m.request.Header.Add(grpcTimeoutHeader, []byte(timeout))
	return m
}

func TestAGRPCDeadlineOnlyShortensTheConnectTimeoutAndNeverToZero(t *testing.T) {
	for spent, want := range map[time.Duration]time.Duration{0: 2 * time.Second, 4 * time.Second: time.Second, 5 * time.Second: leastWait} {
		m := newGRPCMock(t, "5S", 1)
		m.timeouts.Connect = 2 * time.Second
		m.beginGRPC()
		synctest.Test(t, func(t *testing.T) {
			m.x.Start = time.Now().Add(-spent)
			if got := m.connectWait().Step(); got != want {
				t.Errorf("after %v: got %v", spent, got)
			}
		})
	}
}

func TestAGRPCCallWithTimeLeftMovesOnFromAnUnreachableInstance(t *testing.T) {
	m := newGRPCMock(t, "1H", 2, mockAttempt{openErr: syscall.ECONNREFUSED}, mockAttempt{})
	if err := m.Forward(m.service, Timeouts{}); err != nil {
		t.Error(err)
	}
}

func TestAGRPCCallThatGetsAPlaceAfterItsDeadlineGivesItBack(t *testing.T) {
	m := newGRPCMock(t, "1n", 1, mockAttempt{silent: true})
	m.service = upstream.NewService(m.service.Members, conf.Policy{MaxRequests: 1}, nil)
	if err := m.Forward(m.service, Timeouts{}); err == nil {
		t.Error("it has succeeded")
	}
	m.Reset()
	if err := m.service.Gate.Enter(0, 0, nil); err != nil {
		t.Error(err)
	}
}
