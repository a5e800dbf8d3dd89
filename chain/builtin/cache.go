package builtin

import (
	"sluice/chain"
	"sluice/chain/internal/cache"
)

// CacheFigures counts the requests to all response caches by their result, and the bytes that the caches
// hold. Without a cache, the map is nil.
func CacheFigures(state *chain.State) (requests map[string]uint64, size int64) {
	for _, store := range chain.AllShared[cache.Store](state) {
		return store.Figures() // there is only one
	}
	return nil, 0
}
