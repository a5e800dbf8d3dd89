package caller

import (
	"strings"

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

// Filled reads an optional list of words, and with it the rest of the short form. An empty item, as
// from an unset variable, is a fault: it must not switch a check off.
func Filled(s *chain.Setup, name string) (items []string) {
	for _, spelling := range [...]string{name, strings.TrimSuffix(name, "s")} {
		for text, more := s.Lookup(spelling); more; text, more = s.Lookup(spelling) {
			for item := range strings.SplitSeq(text, ",") {
				if items = append(items, strings.TrimSpace(item)); strings.TrimSpace(item) == "" {
					s.Failf(name, "an item is empty")
				}
			}
		}
	}
	return append(items, s.Names(name)...)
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

// SecretParams is a filter's declaration of the parameter that may hold its credentials, if it has one.
func SecretParams(name string) []string {
	if name == "" {
		return nil
	}
	return []string{name}
}
