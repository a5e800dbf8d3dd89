package rate

import (
	"bytes"
	"errors"
	"net/http"
	"slices"
	"strings"

	"sluice/chain"
	"sluice/chain/escape"
	"sluice/chain/internal/caller"
	"sluice/chain/internal/spelling"
	"sluice/conf"
)

// keyFunc says whose bucket a request draws on. The result may be in the exchange's scratch space.
type keyFunc func(*chain.Exchange) ([]byte, error)

// errRepeatedKey keeps a client from drawing on one bucket while the upstream reads another value.
var errRepeatedKey = chain.Fail(http.StatusBadRequest, errors.New("the request has different values for what its rate limit is counted by"))

// readKey returns the key's function, and its name in one spelling.
func readKey(s *chain.Setup) (keyFunc, string) {
	text := s.StringOr("key", "address")
	kind, name, _ := strings.Cut(text, ":")
	kind, name = strings.ToLower(strings.TrimSpace(kind)), strings.TrimSpace(name)
	switch named := name != ""; {
	case kind == "address" && !named:
		return byAddress(s), kind
	case kind == "path" && !named:
		return byPath, kind
	case kind == "route" && !named:
		return func(x *chain.Exchange) ([]byte, error) { return append(x.Scratch(), '*'), nil }, kind
	case kind == "principal" && !named:
		return byCaller(func(c *caller.Caller, dst []byte) []byte { return append(dst, c.Name...) }), kind
	case kind == "claim" && named:
		return byCaller(func(c *caller.Caller, dst []byte) []byte { return caller.AppendClaim(dst, c.Claim(name)) }), kind + ":" + name
	case kind == "header" && chain.ValidName(name):
		return byHeader(name), kind + ":" + strings.ToLower(name)
	case kind == "query" && named:
		return byParam(name), kind + ":" + name
	}
	s.Failf("key", "expected address, header:NAME, query:NAME, path, claim:NAME, principal or route, not %q", text)
	return nil, ""
}

// keyWarnings tells of a key that only a guard can supply, where none does.
func keyWarnings(s *chain.Setup, key string) func([]chain.Step, int, bool) []string {
	if key != "principal" && !strings.HasPrefix(key, "claim:") {
		return nil
	}
	config := caller.Settings(s)
	return func(steps []chain.Step, at int, _ bool) []string {
		admits := func(step chain.Step) bool { return step.Guard == chain.GuardCredentials }
		forwards := func(route conf.Route) bool { return route.Endpoint.Kind == conf.Forward } // its guard may be the one
		if slices.ContainsFunc(steps[:at], admits) || slices.ContainsFunc(config.Routes, forwards) {
			return nil
		}
		return []string{"key: it is always empty, since no earlier filter of the route admits a caller"}
	}
}

// byAddress counts an IPv6 network as one client, since one machine has a whole /64 to choose from.
func byAddress(s *chain.Setup) keyFunc {
	trusted, bits := caller.Settings(s).Server.TrustedProxies, s.Int("ipv6Prefix", 64, 1, 128)
	return func(x *chain.Exchange) ([]byte, error) {
		address := x.Client(trusted)
		if address.Is6() {
			network, _ := address.Prefix(bits)
			address = network.Addr()
		}
		raw := address.As16()
		return append(x.Scratch(), raw[:]...), nil
	}
}

func byHeader(name string) keyFunc {
	return func(x *chain.Exchange) ([]byte, error) {
		x.Request.DropAliases(name)
		value, ambiguous := caller.Value(x, name)
		if ambiguous {
			return nil, errRepeatedKey
		}
		return value, nil
	}
}

func byParam(name string) keyFunc {
	return func(x *chain.Exchange) ([]byte, error) {
		first, count := caller.Param(x, name)
		if count > 1 && hasOtherValue(x, name, first) {
			return nil, errRepeatedKey
		}
		return first, nil
	}
}

func hasOtherValue(x *chain.Exchange, wanted string, first []byte) bool {
	for param := range x.Request.Params() {
		name, value := param.Cut()
		if string(escape.DecodeParam(x.Scratch(), name)) == wanted && !bytes.Equal(escape.DecodeParam(x.Scratch(), value), first) {
			return true
		}
	}
	return false
}

// byPath gives all spellings of a path one bucket. The key is decoded, and each segment ends in a slash.
func byPath(x *chain.Exchange) ([]byte, error) {
	path := x.Keep(spelling.Split(x.Scratch(), x.Request.RoutedPath))
	key := escape.Decode(x.Scratch(), bytes.TrimSuffix(path, []byte("/")))
	return append(key, '/'), nil
}

func byCaller(appendKey func(*caller.Caller, []byte) []byte) keyFunc {
	return func(x *chain.Exchange) ([]byte, error) {
		if c := caller.Of(x); c != nil {
			return appendKey(c, x.Scratch()), nil
		}
		return nil, nil
	}
}
