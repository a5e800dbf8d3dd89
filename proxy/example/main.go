// Example is Sluice with a filter, a predicate and a route source of its own.
package main

import (
	"errors"
	"net/http"

	"sluice/chain"
	"sluice/conf"
	"sluice/discovery"
	"sluice/proxy"
	"sluice/router"
)

// requireHeader is the filter RequireHeader=name[,status].
func requireHeader(s *chain.Setup) chain.Filter {
	name := s.HeaderName("name")
	refusal := chain.Fail(s.Status("status", http.StatusUnauthorized, 400, 499), errors.New(name+" is missing"))
	return chain.Filter{Pre: func(x *chain.Exchange) error {
		if !x.Request.Header.Has(name) {
			return refusal
		}
		return nil
	}}
}

// fromLoopback is the predicate Loopback.
func fromLoopback(*router.Setup) router.Predicate {
	return func(r *router.Request) bool { return r.Peer.Addr().IsLoopback() }
}

func main() {
	proxy.Main(
		proxy.WithFilter("RequireHeader", requireHeader),
		proxy.WithPredicate("Loopback", fromLoopback),
		proxy.WithSource("built in", discovery.Static{{
			ID:         "ping",
			Endpoint:   conf.Endpoint{Kind: conf.NoOp},
			Predicates: conf.Specs("Path=/ping", "Loopback"),
			Filters:    conf.Specs("RequireHeader=X-Caller", "Respond=200,pong"),
		}}),
	)
}
