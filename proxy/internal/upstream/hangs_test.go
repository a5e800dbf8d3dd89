package upstream

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"sluice/conf"
)

func TestAnInstanceThatAnswersOnlyTheProbeIsEjected(t *testing.T) {
	// Each letter is a request: a and b are answered by the first and the second instance, A and B
	// are given up, and a dot is a pause.
	for requests, want := range map[string]string{
		"AbAbAbAb.A":      "ejected",
		"AbAbAbAbA":       "up",
		"Abbbb.AA":        "up",
		"AbAbAb.A":        "up",
		"bbbbAAAA.A":      "up",
		"AbAbAbAbB.A":     "up",
		"AbAbAbAba.AAAA":  "up",
		"AbAbAbAbs.AAAA":  "up",
		"AbAbAbAbc.AAAA":  "up",
		"AbAbAbAbe.A":     "up",
		"AbAbAbAb.Ah.":    "ejected",
		"AhbAhbAhbAhb.Ah": "ejected",
	} {
		for setting, apply := range map[string]func(*conf.Policy){
			"":                func(*conf.Policy) {},
			"hash":            func(p *conf.Policy) { p.Balance = "hash" },
			"prefer":          func(p *conf.Policy) { p.PreferHeader = "X-V" },
			"eject_after = 0": func(p *conf.Policy) { p.EjectAfter = 0 },
		} {
			synctest.Test(t, func(t *testing.T) {
				s, _ := silentService(0, 2)
				apply(&s.Policy)
				for _, request := range requests {
					first, second := s.Members[0].lease(s), s.Members[1].lease(s)
					map[rune]func(){
						'a': first.Answered,
						'b': second.Answered,
						'c': first.Completed,
						'e': func() { second.eject(s) },
						's': func() { first.Responding(true) },
						'h': func() { first.Responding(false) },
						'A': func() { giveUpOn(s, 0, LongWait) },
						'B': func() { giveUpOn(s, 1, LongWait) },
						'.': func() { time.Sleep(frozenAfter) },
					}[request]()
				}
				time.Sleep(time.Second)
				if got := s.Members[0].State(); (got == "ejected") != (want == "ejected" && setting == "") {
					t.Errorf("%s with %q: it is %s", requests, setting, got)
				}
			})
		}
	}
}

func TestAClientThatAlternatesLongPollsAndQuickRequestsEjectsNobody(t *testing.T) {
	for requests, instances := range map[string]int{"pq": 2, "ppq": 3, "pqq": 3} {
		synctest.Test(t, func(t *testing.T) {
			s, _ := silentService(0, instances)
			for _, request := range strings.Repeat(requests, 30) {
				lease := s.Pick(new(Choice))
				if request == 'p' {
					time.Sleep(LongWait)
					lease.Suspect(LongWait, func(string) {})
				} else {
					lease.Answered()
				}
				lease.End()
			}
			time.Sleep(time.Second)
			if s.Ejections() != 0 {
				t.Errorf("%s: %d ejections", requests, s.Ejections())
			}
		})
	}
}
