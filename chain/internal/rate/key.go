package rate

import (
	"bytes"
	"strings"

	"sluice/chain"
	"sluice/chain/escape"
	"sluice/chain/internal/caller"
)

// keyFunc says whose bucket a request draws on. The result may be in the exchange's scratch space.
type keyFunc func(*chain.Exchange) []byte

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
		return func(x *chain.Exchange) []byte { return append(x.Scratch(), '*') }, kind
	case kind == "principal" && !named:
		return byCaller(func(c *caller.Caller, dst []byte) []byte { return append(dst, c.Name...) }), kind
	case kind == "claim" && named:
		return byCaller(func(c *caller.Caller, dst []byte) []byte { return caller.AppendClaim(dst, c.Claim(name)) }), kind + ":" + name
	case kind == "header" && chain.ValidName(name):
		return func(x *chain.Exchange) []byte { return x.Request.Header.Get(name) }, kind + ":" + strings.ToLower(name)
	case kind == "query" && named:
		return func(x *chain.Exchange) []byte {
			value, _ := caller.Param(x, name)
			return value
		}, kind + ":" + name
	}
	s.Failf("key", "expected address, header:NAME, query:NAME, path, claim:NAME, principal or route, not %q", text)
	return nil, ""
}

// byAddress counts an IPv6 network as one client, since one machine has a whole /64 to choose from.
func byAddress(s *chain.Setup) keyFunc {
	trusted, bits := caller.Settings(s).Server.TrustedProxies, s.Int("ipv6Prefix", 64, 1, 128)
	return func(x *chain.Exchange) []byte {
		address := x.Client(trusted)
		if address.Is6() {
			network, _ := address.Prefix(bits)
			address = network.Addr()
		}
		raw := address.As16()
		return append(x.Scratch(), raw[:]...)
	}
}

// byPath reads the path as matching does, so that another spelling is not another bucket.
func byPath(x *chain.Exchange) []byte {
	key := append(x.Scratch(), '/')
	for segment := range bytes.SplitSeq(x.Request.RoutedPath, []byte("/")) {
		if segment, _, _ = bytes.Cut(segment, []byte(";")); len(segment) > 0 {
			key = append(escape.Decode(key, segment), '/')
		}
	}
	return key
}

func byCaller(appendKey func(*caller.Caller, []byte) []byte) keyFunc {
	return func(x *chain.Exchange) []byte {
		if c := caller.Of(x); c != nil {
			return appendKey(c, x.Scratch())
		}
		return nil
	}
}
