package router

import (
	"net/http"

	"sluice/chain"
)

const askedMethodHeader = "Access-Control-Request-Method"

// isPreflight is true of a browser's question whether it may send a request from another origin.
func isPreflight(r *chain.Request) bool {
	return string(r.Method) == http.MethodOptions && r.Length == 0 && r.Header.Has("Origin") && r.Header.Has(askedMethodHeader)
}

// preflightRoute prefers the route of the request that a preflight asks about to the one that takes it
// as an OPTIONS, which may be nil. That one keeps it if it names OPTIONS, or is better fit to answer.
func (t *Table) preflightRoute(r *Request, plain *Route) *Route {
	if plain == nil || !plain.namesOptions {
		r.askedMethod = r.Request.Header.Get(askedMethodHeader)
		asked := t.first(r)
		if plain == nil || (asked != nil && !plain.answersPreflightBetter(asked)) {
			return asked
		}
		r.askedMethod = nil
	}
	return t.first(r)
}

// answersPreflightBetter is true if only this route has CORS settings, or if the other would turn a preflight
// away: it carries no credentials.
func (route *Route) answersPreflightBetter(other *Route) bool {
	return !other.ownCORS && (route.ownCORS || route.lacksGuardOf(other))
}
