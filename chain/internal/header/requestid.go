package header

import (
	"slices"

	"sluice/chain"
	"sluice/chain/internal/caller"
)

const maxIDLength = 200

// RequestID gives the request an id, or keeps the one it came with, and sends it both ways.
func RequestID(s *chain.Setup) chain.Filter {
	name := s.CheckHeaderName("name", s.StringOr("name", "X-Request-Id"))
	return chain.Filter{
		Pre: func(x *chain.Exchange) error {
			if id := x.Request.Header.Get(name); usableID(id) {
				x.SetID(id)
			}
			setRequest(x, name, x.ID())
			caller.SetIDHeader(x, &name)
			return nil
		},
		Post: func(x *chain.Exchange) error {
			x.Response.Header.Set(name, x.ID())
			return nil
		},
	}
}

func usableID(id []byte) bool {
	return len(id) > 0 && len(id) <= maxIDLength && !slices.ContainsFunc(id, func(c byte) bool { return c <= ' ' || c > '~' })
}
