package http2

import (
	"sync/atomic"

	"sluice/chain"
)

// Share is the part of the budget that a set of connections has for buffers which only add speed.
// It is at most a quarter, and leaves a quarter free.
type Share struct {
	taken    atomic.Int64
	promised atomic.Int64 // In large windows, whether their room is taken or not.
}

func (s *Share) promise(size int64, budget *chain.Budget) bool {
	_, limit, _ := budget.Usage()
	if s.promised.Add(size) > limit/4 {
		s.promised.Add(-size)
		return false
	}
	return true
}

// reserve counts no refusal, since no request fails without it.
func (s *Share) reserve(size int64, budget *chain.Budget) bool {
	used, limit, _ := budget.Usage()
	if s.taken.Add(size) > limit/4 || used+size > limit-limit/4 || !budget.Reserve(size) {
		s.taken.Add(-size)
		return false
	}
	return true
}

func (s *Share) release(size int64, budget *chain.Budget) {
	s.taken.Add(-size)
	budget.Release(size)
}
