package gateway

import (
	"bytes"

	"sluice/chain"
)

// headCost is about what parsing a head allocates. An ordinary one is part of its connection's cost.
func headCost(head []byte) int64 {
	const smallHead, ordinaryCost, copies, perField = 1 << 10, 32 << 10, 3, 128
	if len(head) <= smallHead {
		return 0
	}
	return int64(max(copies*len(head)+perField*bytes.Count(head, []byte("\n"))-ordinaryCost, 0))
}

// reserveHead takes that cost from the budget, for a head that comes once a request has been admitted.
func reserveHead(x *chain.Exchange, head []byte) error {
	if cost := headCost(head); cost > 0 {
		return x.Reserve(cost)
	}
	return nil
}

// charge admits more work for the request in progress.
func (s *session) charge(cost int64) bool {
	refusedAt := criticalPressure
	if cost > 0 {
		refusedAt = highPressure
	}
	if !s.gateway.overload.admit(cost, refusedAt) {
		return false
	}
	s.charged += cost
	return true
}

func (s *session) releaseCharged() {
	s.gateway.overload.release(s.charged)
	s.charged = 0
}
