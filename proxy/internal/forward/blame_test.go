package forward

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/transport"
)

func TestWhichBrokenAttemptsAClientsDelayExcuses(t *testing.T) {
	for name, test := range map[string]struct {
		uploadWait     time.Duration
		uploadErr, err error
		state          string
	}{
		"a slow upload":           {SlowUpload, io.ErrClosedPipe, transport.ErrHungUp, "up"},
		"a fast one":              {SlowUpload - 1, io.ErrClosedPipe, transport.ErrHungUp, "ejected"},
		"one that has finished":   {SlowUpload, nil, transport.ErrHungUp, "ejected"},
		"a timeout is not a drop": {SlowUpload, io.ErrClosedPipe, errSilent, "ejected"},
	} {
		m := newMock(t, "POST", 1, 1)
		c := m.leaseFirst()
		c.uploadWait = test.uploadWait
		c.upload.writeErr = test.uploadErr
		_, _ = c.afterBrokenAttempt(test.err)
		if state := m.service.Members[0].State(); state != test.state {
			t.Errorf("%s: the instance is %s", name, state)
		}
	}
}

func TestADeadlineCountsAgainstAnInstanceOnlyIfThatHadMostOfTheTime(t *testing.T) {
	for _, attempt := range []mockAttempt{{silent: true}, {slowToConnect: true}} {
		for queued, want := range map[time.Duration]string{time.Second - 1: "ejected", time.Second: "up"} {
			m := newMock(t, "POST", 1, 1, attempt)
			synctest.Test(t, func(*testing.T) {
				m.x.Start = time.Now()
				time.Sleep(time.Minute) // Neither what comes before the breaker counts, nor the client's time.
				m.x.Deadline = time.Now().Add(5 * time.Second)
				m.BeginCall()
				time.Sleep(time.Minute + queued)
				m.credit(time.Minute)
				m.BeginCall()             // An inner breaker, without a deadline of its own.
				m.breaker.watched = false // A probe would outlive the fake clock.
				_ = m.Forward(m.service, Timeouts{Connect: time.Hour})
			})
			if state := m.service.Members[0].State(); state != want {
				t.Errorf("%+v after %v: the instance is %s", attempt, queued, state)
			}
		}
	}
}

func TestAnAttemptThatStartsLateStillFindsOutADeadOrFrozenInstance(t *testing.T) {
	forwardLate := func(m *mock, left time.Duration) {
		m.x.Start = time.Now().Add(-24 * time.Hour)
		m.x.Deadline = time.Now().Add(left)
		_ = m.Forward(m.service, Timeouts{})
	}
	dead := newMock(t, "POST", 1, 1, mockAttempt{openErr: syscall.ECONNREFUSED})
	forwardLate(dead, time.Hour)
	if state := dead.service.Members[0].State(); state != "ejected" {
		t.Errorf("the dead one is %s", state)
	}

	frozen := newMock(t, "POST", 2, 1, mockAttempt{silent: true})
	forwardLate(frozen, 500*time.Millisecond)
	for deadline := time.Now().Add(20 * time.Second); frozen.probes.Load() == 0; <-time.After(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the frozen one is not probed")
		}
	}
}

func TestLateAttemptsThatAllHangEjectAnInstanceWhileAnotherAnswers(t *testing.T) {
	t.Parallel()
	m := newMock(t, "POST", 2, 1)
	c := m.leaseFirst()
	c.startsLate = true
	c.x.Deadline = time.Now()
	// The other one stays under suspicion, so that the unanswered probe cannot be what ejects this one.
	other := m.service.Pick(&c.choice)
	for deadline := time.Now().Add(20 * time.Second); c.lease.State() != "ejected"; <-time.After(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("it is not ejected")
		}
		other.Answered()
		other.Suspect(0, func(string) {})
		c.blameAttempt()
	}
}

func TestOnlyTheInstancesOwnCutOfAHeldResponseCountsAgainstIt(t *testing.T) {
	for cause, want := range map[error]string{io.EOF: "502 ejected", chain.ErrNoMemory: "503 up", net.ErrClosed: "503 up"} {
		m := newMock(t, "GET", 1, 1, mockAttempt{prefetchErr: cause})
		m.Held()
		failure, _ := errors.AsType[*chain.Failure](m.Forward(m.service, Timeouts{}))
		if got := fmt.Sprint(failure.Status, " ", m.service.Members[0].State()); got != want {
			t.Errorf("%v: %s", cause, got)
		}
	}
}

func TestWhatAClientThatLeavesCannotCause(t *testing.T) {
	leave := func(c *Call) {
		c.Client = mockClient{gone: true}
		c.clientLeft(time.Minute)
	}
	uploading, streaming := newMock(t, "POST", 2, 2), newMock(t, "POST", 2, 2)
	single, repeated := newMock(t, "POST", 1, 2), newMock(t, "POST", 2, 2)
	uploading.UploadWaits(true)
	leave(uploading.leaseFirst())
	c := streaming.leaseFirst()
	c.status = http.StatusOK
	c.stream.State().DeclaredLength = chain.UnknownLength
	leave(c)
	leave(single.leaseFirst())

	start := time.Now()
	c = repeated.leaseFirst()
	leave(c)
	leave(c)
	for repeated.probes.Load() == 0 {
		if time.Since(start) > 20*time.Second {
			t.Fatal("the instance that kept its client waiting was not probed")
		}
		<-time.After(2 * time.Millisecond)
	}
	<-time.After(time.Second)
	if probes := [...]int64{uploading.probes.Load(), streaming.probes.Load(), single.probes.Load()}; probes != [3]int64{} {
		t.Errorf("probes: %v", probes)
	}
	if c.lease.State() != "up" && time.Since(start) < 4*time.Second {
		t.Error("one client was counted as two")
	}
}

func TestAnInstanceWhoseConnectionsAreFullIsNotBlamed(t *testing.T) {
	m := newMock(t, "POST", 2, 1, mockAttempt{openErr: transport.ErrNoRoom})
	failure, _ := errors.AsType[*chain.Failure](m.Forward(m.service, Timeouts{}))
	if failure == nil || failure.Status != http.StatusServiceUnavailable || upstreamAtFault(failure.Cause) || len(m.waits) != 2 {
		t.Errorf("got %v after %d attempts", failure, len(m.waits))
	}
	for _, member := range m.service.Members {
		if state := member.State(); state != "up" {
			t.Errorf("an instance is %s", state)
		}
	}
}
