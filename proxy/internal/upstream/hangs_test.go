package upstream

import (
	"testing"
	"testing/synctest"
	"time"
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
		"AhbAhbAhbAhb.Ah": "ejected",
	} {
		for _, balance := range []string{"round_robin", "hash"} {
			synctest.Test(t, func(t *testing.T) {
				s, _ := silentService(0, 2)
				s.Policy.Balance = balance
				for _, request := range requests {
					first, second := s.Members[0].lease(s), s.Members[1].lease(s)
					map[rune]func(){
						'a': first.Answered,
						'b': second.Answered,
						's': func() { first.Responding(true) },
						'h': func() { first.Responding(false) },
						'A': func() { giveUpOn(s, 0, longWait) },
						'B': func() { giveUpOn(s, 1, longWait) },
						'.': func() { time.Sleep(frozenAfter) },
					}[request]()
				}
				time.Sleep(time.Second)
				if got := s.Members[0].State(); (got == "ejected") != (want == "ejected" && balance != "hash") {
					t.Errorf("%s by %s: it is %s", requests, balance, got)
				}
			})
		}
	}
}
