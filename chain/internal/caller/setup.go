package caller

import (
	"sluice/chain"
	"sluice/conf"
)

// Settings returns the configuration, or an empty one for a Setup that was made by hand.
func Settings(s *chain.Setup) *conf.Config {
	if s.Config == nil {
		return new(conf.Config)
	}
	return s.Config
}

// Surplus takes what is left of the short form, and reports whether there was any. Left to others,
// it would be quoted in a fault, and it may be a piece of a secret. Name is an argument already read.
func Surplus(s *chain.Setup, name string) (found bool) {
	for {
		if _, more := s.Lookup(name); !more {
			return found
		}
		found = true
	}
}
