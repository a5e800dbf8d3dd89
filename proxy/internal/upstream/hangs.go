package upstream

import (
	"slices"
	"sync/atomic"
	"time"
)

// hangs finds an instance that answers the probe while all of its real requests hang, as with an
// exhausted pool of database connections. Long polls look the same, but on all instances alike.
// So another instance must answer as many requests in a row as clients give up on this one.
type hangs struct {
	abandoned atomic.Int64 // requests in a row, after a LongWait
	since     atomic.Int64 // the first of them, from the instance's birth on
	// unproven is how many answers in a row it still takes to show that this instance does better.
	unproven atomic.Int64
}

// hangsPerFailure abandoned requests weigh as much as one failure.
const hangsPerFailure = 2

func (h *hangs) noteAnswer() {
	if h.abandoned.Load() != 0 {
		h.abandoned.Store(0)
	}
	if h.unproven.Load() > 0 {
		h.unproven.Add(-1)
	}
}

// noteAbandoned reports whether the instance is to be ejected.
func (m *Member) noteAbandoned(service *Service) bool {
	policy := &service.Policy
	limit := hangsPerFailure * int64(policy.EjectAfter)
	// Instances that get different requests cannot be compared.
	if limit == 0 || policy.Balance == "hash" || policy.PreferHeader != "" {
		return false
	}
	now := int64(time.Since(m.born))
	abandoned := m.abandoned.Add(1)
	if abandoned == 1 {
		m.since.Store(now)
		for _, other := range service.all.members {
			other.unproven.Store(limit)
		}
	}
	// Round robin can keep step with a client that alternates slow and quick requests. Skipping a turn breaks that.
	if abandoned%2 == 0 && abandoned <= limit {
		service.turn.Add(1)
	}
	if abandoned < limit || time.Duration(now-m.since.Load()) < frozenAfter {
		return false
	}
	return slices.ContainsFunc(service.all.members, func(other *Member) bool {
		return other.unproven.Load() <= 0 && other.isHealthy()
	})
}
