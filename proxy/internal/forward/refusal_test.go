package forward

import (
	"errors"
	"net/http"
	"slices"
	"testing"

	"sluice/chain"
	"sluice/proxy/internal/transport"
)

func (*mockStream) Rewind(*chain.Exchange, *chain.Request) bool { return true }

func TestARefusedPostIsSentABoundedNumberOfTimes(t *testing.T) {
	for refusal, want := range map[error]int{transport.ErrRefused: 1 + MaxRefusals, transport.ErrGoneAway: 1 + maxGoAways} {
		refusals := slices.Repeat([]mockAttempt{{sent: true, readErr: refusal}}, want)
		m := newMock(t, "POST", 1, 0, append(refusals, mockAttempt{})...)
		failure, _ := errors.AsType[*chain.Failure](m.Forward(m.service, Timeouts{}))
		if failure == nil || failure.Status != http.StatusServiceUnavailable || failure.Sent || len(m.waits) != want {
			t.Errorf("%v: %d attempts ended with %+v", refusal, len(m.waits), failure)
		}
	}
}

func TestARefusalDoesNotUndoAnEarlierAttempt(t *testing.T) {
	m := newMock(t, "GET", 2, 0, mockAttempt{sent: true, readErr: transport.ErrHungUp}, mockAttempt{sent: true, readErr: transport.ErrRefused})
	if failure, _ := errors.AsType[*chain.Failure](m.Forward(m.service, Timeouts{})); failure == nil || !failure.Sent {
		t.Errorf("got %+v", failure)
	}
}

func TestAnInstanceIsNotBlamedForALackOfMemoryHere(t *testing.T) {
	m := newMock(t, "GET", 2, 1, mockAttempt{sent: true, readErr: chain.ErrNoMemory})
	if err := m.Forward(m.service, Timeouts{}); err == nil || m.service.Ejections() != 0 {
		t.Errorf("%d ejections after %v", m.service.Ejections(), err)
	}
}

type rewindCounter struct {
	mockStream
	rewinds int
}

func (s *rewindCounter) Rewind(*chain.Exchange, *chain.Request) bool {
	s.rewinds++
	return true
}

func TestARefusedBodyIsNotPutTogetherForAClientThatHasLeft(t *testing.T) {
	c, stream := newMock(t, "POST", 1, 0).leaseFirst(), new(rewindCounter)
	c.Cancel()
	c.stream = stream
	if again, _ := c.afterBrokenAttempt(transport.ErrRefused); again || stream.rewinds != 0 {
		t.Errorf("again: %t; %d rewinds", again, stream.rewinds)
	}
}
