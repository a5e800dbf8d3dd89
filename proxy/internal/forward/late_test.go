package forward

import (
	"strings"
	"testing"
	"time"

	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/transport"
)

func TestPooledLinesHoldNeitherTextNorMuchRoom(t *testing.T) {
	lines := headerLines{[]byte("a: b\r\n")}
	if kept := lines.emptied(); len(kept) != 0 || cap(kept) != 1 || lines[0] != nil {
		t.Errorf("%q is left", lines)
	}
	if kept := make(headerLines, maxKeptLines+1).emptied(); kept != nil {
		t.Errorf("room for %d lines is kept", cap(kept))
	}
}

func TestALateFailoverThatTheGatewayEndsIsNotTheUpstreamsFault(t *testing.T) {
	for cause, want := range map[error]bool{
		errHeadsDiffer: true, transport.ErrHungUp: true, ErrGaveUpOnFrozen: true,
		downstream.ErrClientGone: false, errShed: false, ErrNoDescriptor: false, overload.ErrNoMemory: false,
	} {
		if got := upstreamAtFault(cause); got != want {
			t.Errorf("%v: got %t", cause, got)
		}
	}
}

// The chain has unwound by then, so the timeouts that an outer route set are known only to the call.
func TestALateFailoverHasTheTimeoutsOfTheFirstAttempt(t *testing.T) {
	m := newMock(t, "GET", 2, 0, mockAttempt{bodyErr: transport.ErrCut}, mockAttempt{silent: true})
	if err := m.Forward(m.service, Timeouts{Response: time.Millisecond, Connect: time.Minute}); err != nil {
		t.Fatal(err)
	}
	_, err := m.x.Response.Stream.Read(make([]byte, 1))
	if err == nil || !strings.Contains(err.Error(), errSilent.Error()) || m.waits[1].Step() != time.Minute {
		t.Errorf("%+v ended with %v", m.waits, err)
	}
}
