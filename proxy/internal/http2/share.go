package http2

import (
	"sync/atomic"

	"sluice/chain"
)

// Share bounds the buffers of a set of connections that only add speed. Each kind has its own
// bound, so that slow downloads cannot slow uploads.
type Share struct{ windows, outputs quarter }

// quarter counts bytes, up to a quarter of the budget.
type quarter struct{ atomic.Int64 }

func (q *quarter) take(size int64, budget *chain.Budget) bool {
	_, limit, _ := budget.Usage()
	if q.Add(size) > limit/4 {
		q.Add(-size)
		return false
	}
	return true
}

// reserveSpare leaves a quarter of the budget free. It counts no refusal, since no request fails without it.
func reserveSpare(size int64, budget *chain.Budget) bool {
	used, limit, _ := budget.Usage()
	return used+size <= limit-limit/4 && budget.Reserve(size)
}
