// Package body holds the filters that read or change bodies.
package body

import (
	"errors"

	"sluice/chain"
)

// CacheRequest reads the whole request body into memory before the request goes on. A gRPC stream passes as it is.
func CacheRequest(s *chain.Setup) chain.Filter {
	s.Lookup("bodyClass") // Spring needs a Java type to decode into; bytes have none
	limit := s.Size("maxSize", 8<<20)
	return chain.Filter{Pre: func(x *chain.Exchange) error {
		_, err := x.Request.ReadBody(limit)
		if errors.Is(err, chain.ErrStreaming) {
			return nil
		}
		return err
	}}
}
