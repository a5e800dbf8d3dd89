package upstream

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"sluice/conf"
)

func newService(policy conf.Policy, weights ...int) *Service {
	members := make([]*Member, len(weights))
	for i, weight := range weights {
		host := string(rune('a' + i))
		members[i] = NewMember(&Pool{key: key{instance: conf.Instance{Host: host}}, address: host}, conf.Traits{Weight: weight}, nil)
	}
	return NewService(members, policy, nil)
}

func picks(s *Service, count int, key func(i int) []byte) (all string) {
	for i := range count {
		lease := s.Pick(&Choice{Key: key(i)})
		all += lease.Host()
		lease.End()
	}
	return all
}

func noKey(int) []byte { return nil }

func numbered(i int) []byte { return fmt.Append(nil, "user-", i) }

func expectShares(t *testing.T, got string, weights ...int) {
	t.Helper()
	total := 0
	for _, weight := range weights {
		total += weight
	}
	for i, weight := range weights {
		if share := float64(strings.Count(got, string(rune('a'+i)))) / float64(len(got)); math.Abs(share-float64(weight)/float64(total)) > 0.04 {
			t.Errorf("of the weights %v, number %d got a share of %.3f", weights, i, share)
		}
	}
}

func TestWeightsAreSpreadEvenly(t *testing.T) {
	if got := picks(newService(conf.Policy{}, 400, 200, 0, 100), 14, noKey); got != "abadabaabadaba" {
		t.Error(got)
	}
	for _, weights := range [][]int{{1, 1, 1}, {5, 1, 2}, {999_983, 500_009, 1}} {
		if size := len(newService(conf.Policy{}, weights...).all.rota); size > 2*maxRota {
			t.Fatalf("the weights %v take %d places", weights, size)
		}
		expectShares(t, picks(newService(conf.Policy{}, weights...), 9000, noKey), weights...)
		expectShares(t, picks(newService(conf.Policy{Balance: "least_requests"}, weights...), 9000, noKey), weights...)
		expectShares(t, picks(newService(conf.Policy{Balance: "hash"}, weights...), 9000, numbered), weights...)
	}
}

func TestLeastRequestsAvoidsTheBusyInstance(t *testing.T) {
	s := newService(conf.Policy{Balance: "least_requests"}, 1, 1, 1)
	busy := s.Pick(new(Choice))
	host := busy.Host()
	if got := picks(s, 200, noKey); strings.Contains(got, host) {
		t.Errorf("%s is busy, and got %s", host, got)
	}
	if busy.End(); !strings.Contains(picks(s, 200, noKey), host) {
		t.Errorf("%s stays out", host)
	}
}

func TestOnlyTheKeysOfALostInstanceMove(t *testing.T) {
	before, after := picks(newService(conf.Policy{}, 1, 1, 1, 1), 6000, numbered), picks(newService(conf.Policy{}, 1, 1, 1), 6000, numbered)
	for i := range before {
		if before[i] != 'd' && before[i] != after[i] {
			t.Fatalf("key %d moved from %c to %c", i, before[i], after[i])
		}
	}
	expectShares(t, after, 1, 1, 1)
}

// Gateways of different versions serve side by side during an upgrade.
func TestTheHashIsTheSameInEveryGateway(t *testing.T) {
	if got := picks(newService(conf.Policy{}, 1, 1, 1), 20, numbered); got != "abcabcabbacbbccbacab" {
		t.Error(got)
	}
}

func TestAnEjectedInstanceLosesItsKeysAcrossAReload(t *testing.T) {
	policy := conf.Policy{EjectAfter: 1, EjectFor: time.Hour}
	s := newService(policy, 1, 1)
	failing := s.Members[0].lease(s)
	failing.Failed()
	if got := picks(NewService(newService(policy, 1, 1).Members, policy, s), 20, numbered); strings.Contains(got, "a") {
		t.Error(got)
	}
}

func TestAnEjectedInstanceGetsOneTrialAfterEachLongerRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newService(conf.Policy{EjectAfter: 2, EjectFor: time.Second}, 1, 1, 1)
		leaseOfA := func() (found []Lease) {
			for range 30 {
				if lease := s.Pick(new(Choice)); lease.Host() == "a" {
					found = append(found, lease)
				}
			}
			return found
		}
		leases := leaseOfA()
		leases[0].Failed()
		leases[1].Answered()
		if leases[2].Failed() || !leases[3].Failed() || leases[4].Failed() {
			t.Fatal("it takes two failures in a row, and is ejected once")
		}
		expectShares(t, picks(s, 9000, noKey), 0, 1, 1)
		for _, seconds := range []time.Duration{1, 2, 4, 8, 16, 32, 32} {
			time.Sleep(seconds*time.Second - 1)
			early := leaseOfA()
			time.Sleep(time.Nanosecond)
			if leases = leaseOfA(); len(early) != 0 || len(leases) != 1 {
				t.Fatalf("around %d s: %d and %d requests", seconds, len(early), len(leases))
			}
			leases[0].Failed()
		}
		time.Sleep(time.Minute)
		leaseOfA()[0].Answered()
		expectShares(t, picks(s, 300, noKey), 1, 1, 1)
		leases = leaseOfA()
		leases[0].Failed()
		leases[1].Failed()
		time.Sleep(time.Second)
		if len(leaseOfA()) != 1 {
			t.Error("an ejection after a recovery is longer than the first")
		}
	})
}

func TestAPreferredInstanceThatIsOutGivesWayToTheOthers(t *testing.T) {
	s := newService(conf.Policy{}, 1, 1, 1)
	for i, version := range []string{"1", "2", "3"} {
		s.Members[i].Metadata = map[string]string{"v": version}
	}
	s = NewService(s.Members, conf.Policy{PreferHeader: "X-V", PreferMetadata: "v", PreferDefault: "1"}, nil)
	choice, got := Choice{Prefer: []byte("3")}, ""
	for lease := s.Pick(&choice); lease.Member != nil; lease = s.Pick(&choice) {
		got += lease.Host()
		choice.Unreachable(lease.Member)
	}
	if got += picks(s, 2, noKey); got != "cabaa" {
		t.Error(got)
	}
}

func TestARetryStaysWithThePreferredInstances(t *testing.T) {
	s := newService(conf.Policy{}, 1, 1)
	s.Members[1].Metadata = map[string]string{"v": "canary"}
	s = NewService(s.Members, conf.Policy{PreferHeader: "X-V", PreferMetadata: "v"}, nil)
	for wish, want := range map[string]string{"": "aaa", "canary": "bbb"} {
		choice, got := Choice{Prefer: []byte(wish)}, ""
		for range 3 {
			got += s.Pick(&choice).Host()
		}
		if got != want {
			t.Errorf("for %q: %s", wish, got)
		}
	}
}

func TestAFrozenInstanceHoldsOneTrialAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newService(conf.Policy{EjectAfter: 1, EjectFor: time.Second}, 1, 1)
		first := s.Pick(new(Choice))
		first.Failed()
		time.Sleep(time.Second)
		picks(s, 1, noKey) // b's turn
		trial := s.Pick(new(Choice))
		time.Sleep(30 * time.Second)
		got := trial.Host() + picks(s, 4, noKey)
		trial.End() // without an outcome
		got += picks(s, 2, noKey)
		time.Sleep(time.Second)
		if got += picks(s, 4, noKey); got != "abbbbbbbabb" {
			t.Error(got)
		}
	})
}

func TestAChoiceOfAnyGroupTriesEveryInstanceAndIsForOneRequest(t *testing.T) {
	s := newService(conf.Policy{}, 1, 1)
	s.Members[1].Metadata = map[string]string{"v": "canary"}
	s = NewService(s.Members, conf.Policy{PreferHeader: "X-V", PreferMetadata: "v"}, nil)
	choice := Choice{AnyGroup: true}
	if got := s.Pick(&choice).Host() + s.Pick(&choice).Host(); got != "ab" {
		t.Error(got)
	}
	if s.Pick(&choice).Member == nil {
		t.Error("no instance is taken a second time")
	}
	choice.Reset()
	if got := s.Pick(&choice).Host() + s.Pick(&choice).Host(); got != "aa" {
		t.Errorf("the next request gets %s", got)
	}
}
