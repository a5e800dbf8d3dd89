package upstream

import (
	"fmt"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/netio"
)

func TestChosenAddressesAreBoundedAndABusyOneKeepsItsLimit(t *testing.T) {
	network := netio.OpenStandard()
	defer network.Close()
	r := NewRegistry(network, slog.New(slog.DiscardHandler))
	settings := &conf.Upstream{Policy: conf.Policy{MaxRequests: 1}}
	enter := func(host string) error {
		return r.ChosenService(conf.Instance{Host: host}, settings).Gate.Enter(0, 0, nil)
	}
	if err := enter("localhost:1"); err != nil {
		t.Fatal(err)
	}
	for port := range 3 * maxChosen {
		r.ChosenService(conf.Instance{Host: fmt.Sprint("127.0.0.1:", port+1)}, settings)
	}
	if len(r.chosen) > maxChosen || len(r.chosenServices) > maxChosen+1 {
		t.Errorf("%d pools and %d services", len(r.chosen), len(r.chosenServices))
	}
	if enter("LocalHost:1") == nil {
		t.Error("the address has forgotten its request")
	}
}

func TestEjectAfterZeroNeverEjects(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := silentService(time.Hour, 2)
		s.Policy.EjectAfter = 0
		giveUpOn(s, 0, time.Minute).Failed()
		time.Sleep(2 * probeTimeout)
		if s.Ejections() != 0 {
			t.Error("it was ejected")
		}
	})
}

func TestATrialKeepsOthersAwayForAMinuteAtMost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newService(conf.Policy{EjectAfter: 1, EjectFor: time.Second}, 1, 1)
		m := s.Members[0]
		failing := m.lease(s)
		failing.Failed()
		time.Sleep(time.Second)
		m.lease(s)
		time.Sleep(time.Minute)
		early := m.isWell()
		time.Sleep(time.Second)
		if early || !m.isWell() {
			t.Error(early, m.isWell())
		}
	})
}
