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
