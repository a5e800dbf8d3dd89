package chain

// Guard says what part a filter has in deciding who may pass. The response cache, the router and the
// service locator go by it.
type Guard uint8

const (
	// GuardUnknown is a filter that does not say. It may refuse a caller by anything in the request.
	GuardUnknown Guard = iota
	// GuardNone treats all callers alike.
	GuardNone
	// GuardRate refuses callers who ask too often, whoever they are.
	GuardRate
	// GuardAddress admits callers by their network address.
	GuardAddress
	// GuardCredentials admits callers who prove who they are.
	GuardCredentials
)

// IsGuard reports whether the step may refuse some callers for who they are. A filter that declares so
// counts in any phase. One that declares nothing counts if it runs before the endpoint. A rate limit is no guard.
func (s *Step) IsGuard() bool {
	switch {
	case s.Disabled:
		return false
	case s.Guard == GuardUnknown:
		return s.Pre != nil || s.Around != nil
	}
	return s.Guard != GuardNone && s.Guard != GuardRate
}

// Guarded reports whether there is a guard on the request's way. One that its condition left out counts
// too, unless it leaves out every caller of this method and URL.
func (u Upstream) Guarded() bool {
	for _, f := range u.x.frames {
		for i := range f.chain.steps {
			step := &f.chain.steps[i]
			leftOutForAll := step.AppliesByTarget && u.x.outcomes[f.outcomes+i] == Skipped
			if step.IsGuard() && !leftOutForAll {
				return true
			}
		}
	}
	return false
}
