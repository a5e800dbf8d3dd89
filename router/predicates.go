package router

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"sluice/chain"
)

func newMethod(s *Setup) Predicate {
	methods := s.Words("methods")
	for i, method := range methods {
		if !chain.ValidName(method) {
			s.Failf("methods", "%q is not a method", method)
		}
		methods[i] = strings.ToUpper(method)
	}
	s.onlyTarget = true
	s.shape.namesOptions = s.shape.namesOptions || slices.Contains(methods, http.MethodOptions)
	return func(r *Request) bool {
		var v votes
		for _, method := range methods {
			if method == string(r.Request.Method) || method == string(r.askedMethod) {
				return true
			}
			v.some = v.some || chain.EqualFold(r.Request.Method, method) // some servers put it in upper case
		}
		return r.decide(v)
	}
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
	for last := range r.Request.Header.ForwardedFor() {
		return last
	}
	return r.Peer.Addr()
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
