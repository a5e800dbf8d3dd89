package forward

import (
	"os"
	"syscall"
	"testing"

	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

func TestTheFirstTransportThatCarriesARequestGetsIt(t *testing.T) {
	m, other, last := newMock(t, "GET", 1, 0, mockAttempt{}), new(mock), new(mock)
	m.forwarder.Transports = []transport.Transport{mockTransport{other, false}, mockTransport{m, true}, mockTransport{last, true}}
	m.streams = make([]transport.Stream, 3)
	if err := m.Forward(m.service, Timeouts{}); err != nil || len(m.waits) != 1 {
		t.Errorf("it got %d attempts, and %v", len(m.waits), err)
	}
}

func TestAPostMovesOnOnlyIfNoneOfItWasWritten(t *testing.T) {
	for sent, attempts := range map[bool]int{false: 2, true: 1} {
		m := newMock(t, "POST", 2, 0, mockAttempt{sent: sent, sendErr: os.NewSyscallError("write", syscall.EPIPE)})
		if err := m.Forward(m.service, Timeouts{}); err == nil || len(m.waits) != attempts {
			t.Errorf("written: %t; %d attempts ended with %v", sent, len(m.waits), err)
		}
	}
}

func TestARequestIsSentWithoutRenegotiationOnlyOnce(t *testing.T) {
	m := newMock(t, "POST", 1, 0, mockAttempt{readErr: upstream.ErrInterleaved}, mockAttempt{readErr: upstream.ErrInterleaved}, mockAttempt{})
	err := m.Forward(m.service, Timeouts{})
	if err == nil || len(m.waits) != 2 || m.waits[0].DeclineRenegotiation || !m.waits[1].DeclineRenegotiation {
		t.Errorf("%+v ended with %v", m.waits, err)
	}
}

func TestOnlyAStreamThatCannotBeSentAgainHasItsConnectionVerified(t *testing.T) {
	for _, c := range []struct {
		method            string
		multiplexed, want bool
	}{{"POST", true, true}, {"GET", true, false}, {"POST", false, false}} {
		m := newMock(t, c.method, 1, 1)
		m.Conn.Multiplexed = c.multiplexed
		if got := m.connectWait().Verify; got != c.want {
			t.Errorf("%+v: got %t", c, got)
		}
	}
}
