package upstream

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"sluice/conf"
)

// silentService has instances that answer a probe after that delay. It counts the probes.
func silentService(delay time.Duration, instances int) (*Service, chan struct{}) {
	s := newService(conf.Policy{EjectAfter: 2, EjectFor: 10 * time.Second}, []int{1, 1, 1}[:instances]...)
	probes := make(chan struct{}, 100)
	for _, m := range s.Members {
		m.sendProbe = func(ctx context.Context) error {
			probes <- struct{}{}
			select {
			case <-time.After(delay):
			case <-ctx.Done():
			}
			return ctx.Err()
		}
	}
	return s, probes
}

func giveUpOn(s *Service, instance int, waited time.Duration) *Lease {
	lease := s.Members[instance].lease(s)
	lease.Suspect(waited, func(string) {})
	return &lease
}

func TestWhenASilentInstanceIsEjected(t *testing.T) {
	const never, moment = time.Hour, time.Millisecond
	for name, c := range map[string]struct {
		delay   time.Duration
		waits   []time.Duration
		sibling bool // clients give up on it too
		want    string
	}{
		"enough long waits":         {never, []time.Duration{LongWait, LongWait}, false, "up ejected ejected ejected"},
		"too few":                   {never, []time.Duration{LongWait}, false, "up up up ejected"},
		"hasty clients":             {never, []time.Duration{moment, moment, moment}, false, "up up up ejected"},
		"it answers the probe":      {300 * moment, []time.Duration{LongWait, LongWait}, false, "up up up up"},
		"it answers the probe late": {2 * time.Second, []time.Duration{LongWait, LongWait}, false, "up ejected up up"},
		"no other does better":      {never, []time.Duration{LongWait, LongWait}, true, "up up up up"},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, probes := silentService(c.delay, 2)
			start, wantProbes := time.Now(), 1
			for _, waited := range c.waits {
				giveUpOn(s, 0, waited)
			}
			if c.sibling {
				giveUpOn(s, 1, moment)
				wantProbes++
			}
			got := ""
			for _, at := range []time.Duration{probeGrace - moment, probeGrace + moment, frozenAfter - moment, frozenAfter + moment} {
				time.Sleep(at - time.Since(start))
				got += " " + s.Members[0].State()
			}
			if got[1:] != c.want || len(probes) != wantProbes {
				t.Errorf("%s: got%s after %d probes, want %s", name, got, len(probes), c.want)
			}
			time.Sleep(probeTimeout)
		})
	}
}

func TestAnInstanceThatAnswersOthersIsNotProbed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, probes := silentService(time.Hour, 2)
		for _, answer := range []func(*Lease){(*Lease).Answered, func(l *Lease) { l.Responding(false) }} {
			giveUpOn(s, 0, time.Minute)
			abandoned := giveUpOn(s, 0, time.Minute)
			other := s.Members[0].lease(s)
			answer(&other)
			time.Sleep(2 * frozenAfter)
			if abandoned.Frozen(time.Minute) || s.Ejections() != 0 || len(probes) != 0 {
				t.Errorf("%d ejections and %d probes", s.Ejections(), len(probes))
			}
		}
	})
}

func TestARequestCountsAsFrozenOnlyAfterALongSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		healthy, _ := silentService(300*time.Millisecond, 1)
		if giveUpOn(healthy, 0, time.Minute).Frozen(time.Minute) {
			t.Error("an instance that answers its probe is frozen")
		}
		s, _ := silentService(time.Hour, 1)
		early := giveUpOn(s, 0, LongWait).Frozen(LongWait)
		patient := giveUpOn(s, 0, frozenAfter).Frozen(frozenAfter)
		time.Sleep(frozenAfter)
		late := giveUpOn(s, 0, time.Millisecond).Frozen(time.Millisecond)
		if early || !patient || !late {
			t.Error(early, patient, late)
		}
		time.Sleep(probeTimeout)
	})
}

func TestAnAbandonedTrialOfAFrozenInstanceDoublesTheEjection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := silentService(time.Hour, 2)
		frozen := s.Members[0]
		giveUpOn(s, 0, 0)
		time.Sleep(frozenAfter + s.Policy.EjectFor + time.Second)
		giveUpOn(s, 0, 0).End()
		time.Sleep(s.Policy.EjectFor + time.Second)
		if frozen.isHealthy() {
			t.Error("the second ejection is no longer than the first")
		}
		time.Sleep(probeTimeout)
	})
}

func TestAStreamedResponseAndAnEjection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newService(conf.Policy{EjectAfter: 1, EjectFor: time.Second}, 1, 1)
		m := s.Members[0]
		old, failing := m.lease(s), m.lease(s)
		old.Responding(false)
		failing.Failed()
		old.Completed()
		got := m.State()

		for _, cut := range []bool{true, false} {
			time.Sleep(time.Minute)
			trial := m.lease(s)
			trial.Responding(false)
			if cut {
				trial.Failed()
			}
			time.Sleep(streamTrial + 1)
			got += " " + m.State()
		}
		if got != "ejected ejected up" {
			t.Error(got)
		}
	})
}

func TestAProbeThatTimesOutRestoresNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := silentService(time.Hour, 2)
		giveUpOn(s, 0, 0)
		time.Sleep(probeTimeout + time.Second)
		if m := s.Members[0]; m.State() != "ejected" || m.suspicion.Load() != nil {
			t.Errorf("it is %s, with the suspicion %v", m.State(), m.suspicion.Load())
		}
	})
}

func TestASilentInstanceIsNotEjectedIfItIsTheLastOrIsGone(t *testing.T) {
	for name, change := range map[string]func(*Service){
		"the last": func(s *Service) { s.Members[1].eject(s) },
		"gone":     func(s *Service) { s.Members[0].retire() },
	} {
		synctest.Test(t, func(t *testing.T) {
			s, _ := silentService(time.Hour, 2)
			s.Policy.EjectFor = time.Hour
			giveUpOn(s, 0, 0)
			change(s)
			time.Sleep(2 * probeTimeout)
			if state := s.Members[0].State(); state != "up" {
				t.Errorf("%s: it is %s", name, state)
			}
		})
	}
}
