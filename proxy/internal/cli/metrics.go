package cli

import (
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/VictoriaMetrics/metrics"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/proxy/internal/stats"
)

func (proc *process) WriteMetrics(w io.Writer) {
	proc.Gateway.WriteMetrics(w)
	proc.reloads.write(w)
	proc.routes.WriteMetrics(w)
	writeResilience(w, proc.program.Vocabulary.State)
	proc.observers.writeMetrics(w)
	for name, tally := range proc.program.Vocabulary.Tallies.All() {
		for outcome := chain.Success; outcome <= chain.Failed; outcome++ {
			metrics.WriteCounterUint64(w, fmt.Sprintf(`sluice_filter_outcomes_total{%s,outcome="%s"}`, stats.Label("filter", name), outcome), tally.Sum(outcome))
		}
	}
}

func writeResilience(w io.Writer, state *chain.State) {
	breakers := builtin.Breakers(state)
	for _, name := range slices.Sorted(maps.Keys(breakers)) {
		for _, possible := range []string{"closed", "open", "half_open"} {
			var holds uint64
			if breakers[name] == possible {
				holds = 1
			}
			metrics.WriteGaugeUint64(w, fmt.Sprintf(`sluice_breaker_state{%s,state="%s"}`, stats.Label("name", name), possible), holds)
		}
	}
	sent, overBudget := builtin.Retries(state)
	metrics.WriteCounterUint64(w, `sluice_retries_total{result="sent"}`, sent)
	metrics.WriteCounterUint64(w, `sluice_retries_total{result="over_budget"}`, overBudget)
	metrics.WriteCounterUint64(w, "sluice_redis_fallbacks_total", builtin.RedisFallbacks(state))

	if requests, size := builtin.CacheFigures(state); requests != nil {
		for _, result := range slices.Sorted(maps.Keys(requests)) {
			metrics.WriteCounterUint64(w, "sluice_cache_requests_total{"+stats.Label("result", result)+"}", requests[result])
		}
		metrics.WriteGaugeFloat64(w, "sluice_cache_bytes", float64(size))
	}
}
