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

// Guarded reports whether a filter on the request's way may refuse some callers for who they are. One
// that its condition left out counts too, since it would refuse others.
func (u Upstream) Guarded() bool {
	for _, f := range u.x.frames {
		for i := range f.chain.steps {
			step := &f.chain.steps[i]
			canRefuse := !step.Disabled && (step.Pre != nil || step.Around != nil)
			if canRefuse && step.Guard != GuardNone && step.Guard != GuardRate {
				return true
			}
		}
	}
	return false
}
