package http2

import (
	"sync/atomic"

	"sluice/chain"
)

// leastFragments is the room for unfinished header blocks under the smallest budget.
const leastFragments = 1 << 20

// Share bounds the buffers of a set of connections by kind, so that slow downloads cannot slow uploads.
type Share struct{ windows, outputs, fragments byteCount }

type byteCount struct{ atomic.Int64 }

// take allows a quarter of the budget.
func (b *byteCount) take(size int64, budget *chain.Budget) bool {
	_, limit, _ := budget.Usage()
	return b.takeWithin(size, limit/4)
}

func (b *byteCount) takeWithin(size, limit int64) bool {
	if b.Add(size) > limit {
		b.Add(-size)
		return false
	}
	return true
}

// takeFragment allows an eighth of the budget's size, beside it. A block that finds no room ends its
// whole connection, and other requests' bodies must not bring that about.
func (s *Share) takeFragment(size int, budget *chain.Budget) bool {
	_, limit, _ := budget.Usage()
	return s.fragments.takeWithin(int64(size), max(limit/8, leastFragments))
}

// reserveSpare leaves a quarter of the budget free. It counts no refusal, since no request fails without it.
func reserveSpare(size int64, budget *chain.Budget) bool {
	used, limit, _ := budget.Usage()
	return used+size <= limit-limit/4 && budget.Reserve(size)
}
