package caller

import (
	"strings"

	"sluice/chain"
)

// Reserved are request headers that only a guard may write, because upstreams believe them.
type Reserved []reservedName

type reservedName struct {
	name string
	// cleared is the variable that says so. Unlike a value, it is undone with the request for a retry.
	cleared string
}

// Reserve adds a header that an argument names, and returns the name.
func (r *Reserved) Reserve(s *chain.Setup, arg, name string) string {
	if s.CheckHeaderName(arg, name); chain.EqualFold([]byte(name), "Host") {
		s.Failf(arg, "a guard cannot write Host")
	}
	*r = append(*r, reservedName{name, "cleared." + strings.ToLower(name)})
	return name
}

// Clear removes the client's values: from the head, from the trailer, and in any spelling. It does so
// once per request and name, so that one guard leaves alone what another has vouched for.
func (r Reserved) Clear(x *chain.Exchange) {
	for _, reserved := range r {
		if _, cleared := x.Var(reserved.cleared); !cleared {
			x.SetVar(reserved.cleared, nil, nil)
			// DropAliases would spare a spelling that an earlier filter has copied from the client.
			x.Request.Header.DelFunc(func(name, _ []byte) bool { return chain.SameFieldName(name, reserved.name) })
			x.Request.DropTrailer(reserved.name)
		}
	}
}
