package caller

import (
	"regexp"
	"strings"

	"sluice/chain"
)

// Reserved are request headers that only a guard may write, because upstreams believe them.
type Reserved []reservedName

type reservedName struct {
	plain string
	// cleared is the variable that says so. Unlike a value, it is undone with the request for a retry.
	cleared string
}

var punctuation = regexp.MustCompile(`[^a-z0-9]`)

// Reserve adds a header that an argument names, and returns the name.
func (r *Reserved) Reserve(s *chain.Setup, arg, name string) string {
	if s.CheckHeaderName(arg, name); ReadsAs([]byte(name), "host") {
		s.Failf(arg, "a guard cannot write Host")
	}
	plain := punctuation.ReplaceAllString(strings.ToLower(name), "-")
	*r = append(*r, reservedName{plain, "cleared." + plain})
	return name
}

// Clear removes the client's values: from the head, from the trailer, and in any spelling. It does so
// once per request and name, so that one guard leaves alone what another has vouched for.
func (r Reserved) Clear(x *chain.Exchange) {
	for _, name := range r {
		if _, cleared := x.Var(name.cleared); !cleared {
			x.SetVar(name.cleared, nil, nil)
			x.Request.Header.DelFunc(func(field, _ []byte) bool { return ReadsAs(field, name.plain) })
			x.Request.DropTrailer(name.plain)
		}
	}
}

// ReadsAs reports whether an upstream could take a field's name for the given one.
func ReadsAs(field []byte, name string) bool { return chain.SameFieldName(field, name) }
