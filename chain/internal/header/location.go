package header

import (
	"bytes"

	"sluice/chain"
	"sluice/conf/regex"
)

var webProtocols, _ = regex.Compile("https?|ftps?")

// RewriteLocation points an absolute redirect at the gateway, and may drop a leading /v1 from it.
func RewriteLocation(s *chain.Setup) chain.Filter {
	mode := s.OneOf("stripVersion", "AS_IN_REQUEST", "ALWAYS_STRIP", "NEVER_STRIP")
	name := s.CheckHeaderName("locationHeaderName", s.StringOr("locationHeaderName", "Location"))
	fixedHost := []byte(s.HeaderValue("hostValue", s.StringOr("hostValue", "")))
	protocols := s.Regexp("protocols", false)
	if protocols == nil {
		protocols = webProtocols
	}
	askedForVersion := new(int) // a key of this filter's own
	return chain.Filter{
		Pre: func(x *chain.Exchange) error {
			if versionLength(x.Request.Path) > 0 {
				x.SetValue(askedForVersion, true)
			}
			return nil
		},
		Post: func(x *chain.Exchange) error {
			host := fixedHost
			if len(host) == 0 {
				host = x.Request.OriginalHost
			}
			scheme, rest, absolute := bytes.Cut(x.Response.Header.Get(name), []byte("://"))
			pathAt := bytes.IndexAny(rest, "/?#")
			if !absolute || pathAt <= 0 || rest[pathAt] != '/' || len(host) == 0 {
				return nil
			}
			if known, err := protocols.Match(scheme); !known {
				return err
			}
			if cameOverTLS(x) {
				scheme = secureScheme(scheme)
			}
			path := rest[pathAt:]
			if mode == "ALWAYS_STRIP" || (mode == "AS_IN_REQUEST" && x.Value(askedForVersion) == nil) {
				path = path[versionLength(path):]
			}
			x.Response.Header.Set(name, append(append(append(append(x.Scratch(), scheme...), "://"...), host...), path...))
			return nil
		},
	}
}

// cameOverTLS reports whether the client used TLS, to the gateway or to a trusted proxy in front of it.
func cameOverTLS(x *chain.Exchange) bool {
	for first := range x.Request.Header.Items("X-Forwarded-Proto") { // only a trusted proxy's gets this far
		return chain.EqualFold(first, "https") || chain.EqualFold(first, "wss")
	}
	return x.TLS != nil
}

var httpsScheme, wssScheme = []byte("https"), []byte("wss")

// secureScheme returns the TLS form of a web scheme, and any other scheme as it is.
func secureScheme(scheme []byte) []byte {
	switch {
	case chain.EqualFold(scheme, "http"):
		return httpsScheme
	case chain.EqualFold(scheme, "ws"):
		return wssScheme
	}
	return scheme
}

// versionLength measures a leading /v1 that more of the path follows, or returns 0.
func versionLength(path []byte) int {
	digits, found := bytes.CutPrefix(path, []byte("/v"))
	rest := bytes.TrimLeft(digits, "0123456789")
	if !found || len(rest) == len(digits) || !bytes.HasPrefix(rest, []byte("/")) {
		return 0
	}
	return len(path) - len(rest)
}
