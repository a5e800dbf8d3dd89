package router

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"unsafe"

	"sluice/chain"
	"sluice/chain/escape"
	"sluice/conf/regex"
)

func newMethod(s *Setup) Predicate {
	methods := s.Words("methods")
	for i, method := range methods {
		if !chain.ValidName(method) {
			s.Failf("methods", "%q is not a method", method)
		}
		methods[i] = strings.ToUpper(method)
	}
	return func(r *Request) bool {
		for _, method := range methods {
			if method == string(r.Request.Method) {
				return true
			}
		}
		return false
	}
}

// fits reports whether the regex matches all of the text. Without a regex, any text fits.
func (r *Request) fits(re *regex.Regexp, text []byte) bool {
	if re == nil {
		return true
	}
	if r.matcher.Err != nil {
		return false // one time limit per request
	}
	matched, err := re.Match(text)
	if err != nil {
		r.Abort(err)
	}
	return matched
}

func newHeader(s *Setup) Predicate {
	name, re := s.String("header"), s.Regexp("regexp", false)
	if !chain.ValidName(name) {
		s.Failf("header", "%q is not a header name", name)
	}
	return func(r *Request) bool { return r.hasHeader(name, re) }
}

func (r *Request) hasHeader(name string, re *regex.Regexp) bool {
	for item := range r.Request.Header.Items(name) {
		if r.fits(re, item) {
			return true
		}
	}
	return false
}

func newQuery(s *Setup) Predicate {
	name, re := s.String("param"), s.Regexp("regexp", false)
	return func(r *Request) bool { return r.hasParam(name, re) }
}

func (r *Request) hasParam(wanted string, re *regex.Regexp) bool {
	for param := range r.Request.Params() {
		name, value := param.Cut()
		if string(escape.DecodeParam(r.Scratch(), name)) == wanted &&
			(re == nil || (value != nil && r.fits(re, escape.DecodeParam(r.Scratch(), value)))) {
			return true
		}
	}
	return false
}

func newCookie(s *Setup) Predicate {
	name, re := s.String("name"), s.Regexp("regexp", true)
	return func(r *Request) bool { return r.hasCookie(name, re) }
}

func (r *Request) hasCookie(wanted string, re *regex.Regexp) bool {
	for line := range r.Request.Header.Values("Cookie") {
		for len(line) > 0 {
			var pair []byte
			pair, line, _ = bytes.Cut(line, []byte(";"))
			name, value, _ := bytes.Cut(bytes.TrimSpace(pair), []byte("="))
			if last := len(value) - 1; last > 0 && value[0] == '"' && value[last] == '"' {
				value = value[1:last]
			}
			if string(name) == wanted && r.fits(re, value) {
				return true
			}
		}
	}
	return false
}

func newRemoteAddr(s *Setup) Predicate {
	networks := s.Networks("sources")
	return func(r *Request) bool { return within(networks, r.Peer.Addr()) }
}

// newXForwardedRemoteAddr looks at the address that the nearest proxy reports. Only a trusted peer's
// X-Forwarded-For gets this far; without one, the peer itself counts.
func newXForwardedRemoteAddr(s *Setup) Predicate {
	networks := s.Networks("sources")
	return func(r *Request) bool { return within(networks, r.forwardedFor()) }
}

func (r *Request) forwardedFor() netip.Addr {
	var last []byte
	for item := range r.Request.Header.Items("X-Forwarded-For") {
		last = item
	}
	if last == nil {
		return r.Peer.Addr()
	}
	// Some proxies add a port.
	if bracketed, found := bytes.CutPrefix(last, []byte("[")); found {
		last, _, _ = bytes.Cut(bracketed, []byte("]"))
	} else if bytes.Count(last, []byte(":")) == 1 {
		last, _, _ = bytes.Cut(last, []byte(":"))
	}
	last, _, _ = bytes.Cut(last, []byte("%")) // a zone would keep the string
	address, _ := netip.ParseAddr(unsafe.String(unsafe.SliceData(last), len(last)))
	return address.Unmap()
}

func newCloudFoundryRouteService(*Setup) Predicate {
	return func(r *Request) bool {
		header := &r.Request.Header
		return header.Has("X-CF-Forwarded-Url") && header.Has("X-CF-Proxy-Signature") && header.Has("X-CF-Proxy-Metadata")
	}
}

func newAfter(s *Setup) Predicate {
	from := s.Instant("datetime")
	return func(r *Request) bool { return r.Start.After(from) }
}

func newBefore(s *Setup) Predicate {
	until := s.Instant("datetime")
	return func(r *Request) bool { return r.Start.Before(until) }
}

func newBetween(s *Setup) Predicate {
	from, until := s.Instant("datetime1"), s.Instant("datetime2")
	if !from.Before(until) {
		s.Failf("datetime2", "it must be after datetime1")
	}
	return func(r *Request) bool { return r.Start.After(from) && r.Start.Before(until) }
}

func within(networks []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(address) })
}
