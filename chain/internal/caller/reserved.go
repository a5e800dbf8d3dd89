package caller

import (
	"io"

	"sluice/chain"
)

// Reserved are request headers that only a guard may write, because upstreams believe them.
type Reserved []reservedName

type reservedName struct {
	plain string
	// cleared is the variable that says so. Unlike a value, it is undone with the request for a retry.
	cleared string
}

// Reserve adds a header that an argument names, and returns the name.
func (r *Reserved) Reserve(s *chain.Setup, arg, name string) string {
	if s.CheckHeaderName(arg, name); ReadsAs([]byte(name), "host") {
		s.Failf(arg, "a guard cannot write Host")
	}
	plain := []byte(name)
	for i, c := range plain {
		plain[i] = plainByte(c)
	}
	*r = append(*r, reservedName{string(plain), "cleared." + string(plain)})
	return name
}

// Clear removes the client's values: from the head, from the trailer, and in any spelling. It does so
// once per request and name, so that one guard leaves alone what another has vouched for.
func (r Reserved) Clear(x *chain.Exchange) {
	request := &x.Request
	fresh := false
	for _, name := range r {
		if _, cleared := x.Var(name.cleared); !cleared {
			x.SetVar(name.cleared, nil, nil)
			request.Header.DelFunc(func(field, _ []byte) bool { return ReadsAs(field, name.plain) })
			fresh = true
		}
	}
	if !fresh {
		return
	}
	request.Trailer.DelFunc(r.has)
	if request.Stream != nil && request.Length == chain.UnknownLength {
		request.Stream = &trailerGuard{request.Stream, &request.Trailer, r}
	}
}

func (r Reserved) has(field, _ []byte) bool {
	for _, name := range r {
		if ReadsAs(field, name.plain) {
			return true
		}
	}
	return false
}

// trailerGuard clears a trailer that has yet to arrive.
type trailerGuard struct {
	body     io.Reader
	trailer  *chain.Header
	reserved Reserved
}

func (g *trailerGuard) Read(p []byte) (int, error) {
	n, err := g.body.Read(p)
	if err != nil {
		g.trailer.DelFunc(g.reserved.has)
	}
	return n, err
}

// ReadsAs compares a field's name with one in lower case and hyphens, as CGI-style servers do: to
// them X_User, X.User and X-User are one name.
func ReadsAs(field []byte, plain string) bool {
	if len(field) != len(plain) {
		return false
	}
	for i, c := range field {
		if plainByte(c) != plain[i] {
			return false
		}
	}
	return true
}

func plainByte(c byte) byte {
	switch lower := c | 0x20; {
	case 'a' <= lower && lower <= 'z':
		return lower
	case '0' <= c && c <= '9':
		return c
	}
	return '-'
}
