package resilience

import (
	"testing"
	"time"
)

func TestACutBodyTurnsItsSuccessIntoAFailure(t *testing.T) {
	byTime := small
	byTime.timeBased = true
	now := time.Unix(1_000_000, 0)
	for _, tuning := range []tuning{small, byTime} {
		b := &Breaker{tuning: tuning}
		play(b, "oooo")
		if b.amend(0, now) || !b.amend(0, now) {
			t.Errorf("it should open at two cuts in four calls: %+v", b.window)
		}
		if b.amend(0, now) || b.window.total.calls != 0 {
			t.Error("a call from before it opened was counted")
		}
	}

	b := &Breaker{tuning: byTime}
	play(b, "ooo")
	later := now.Add(time.Hour)
	for _, opens := range []bool{false, false, true} {
		if b.amend(0, later) != opens {
			t.Errorf("calls that have left the window should count anew: %+v", b.window)
		}
	}
}

func TestTrialsWithoutAnOutcomeGiveWayAfterAMinute(t *testing.T) {
	b, now := &Breaker{tuning: small}, time.Unix(2_000_000, 0)
	play(b, "xxx")
	b.admit(now)
	b.admit(now)
	_, early := b.admit(now.Add(maxTrial - 1))
	_, late := b.admit(now.Add(maxTrial))
	if early || !late {
		t.Error(early, late)
	}
}
