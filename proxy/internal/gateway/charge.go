package gateway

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
