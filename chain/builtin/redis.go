package builtin

import (
	"sluice/chain"
	"sluice/chain/internal/rate"
)

// RedisFallbacks counts the times that a rate limit went by its local bucket because Redis had failed.
func RedisFallbacks(state *chain.State) (count uint64) {
	for _, fallbacks := range chain.AllShared[rate.Fallbacks](state) {
		count += fallbacks.Load()
	}
	return count
}
