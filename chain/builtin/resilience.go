package builtin

import (
	"time"

	"sluice/chain"
	absorb "sluice/chain/internal/resilience"
)

func resilience() map[string]chain.Factory {
	return map[string]chain.Factory{
		"Retry":           absorb.Retry,
		"CircuitBreaker":  absorb.CircuitBreaker,
		"FallbackHeaders": absorb.FallbackHeaders,
	}
}

// Breakers returns "closed", "open" or "half_open" for each circuit breaker, by its name.
func Breakers(state *chain.State) map[string]string {
	states, latest := map[string]string{}, map[string]time.Time{}
	for _, breaker := range chain.AllShared[absorb.Breaker](state) {
		// A retuned breaker has a namesake for a while. The one in use counts.
		if now, used := breaker.State(); breaker.Name != "" && !used.Before(latest[breaker.Name]) {
			states[breaker.Name], latest[breaker.Name] = now, used
		}
	}
	return states
}

// Retries counts the retries that Retry filters sent, and the requests that the budget denied one.
func Retries(state *chain.State) (sent, overBudget uint64) {
	for _, counts := range chain.AllShared[absorb.RetryCounts](state) {
		sent, overBudget = sent+counts.Sent.Load(), overBudget+counts.OverBudget.Load()
	}
	return sent, overBudget
}
