package chain

import (
	"sluice/conf"
)

// Filter is one filter of one route. It has only the phases it needs, and serves many requests at once.
type Filter struct {
	// Pre runs in order, before the endpoint. It may answer with Exchange.Respond.
	Pre func(*Exchange) error
	// Skipped runs in place of Pre when the filter is disabled, its when or unless leaves it out,
	// or an earlier filter diverts the request or fails it over to the error_path.
	Skipped func(*Exchange)
	// Around runs after Pre, in place of the later filters' Pre and the endpoint, which it calls
	// through Next: once, several times or never. The other phases run once, on what it leaves.
	Around func(*Exchange, Next) error
	// Post runs in reverse order, once there is a response, if the pre phase got past this filter
	// or was answered by it.
	Post func(*Exchange) error
	// Error runs in order after a failure, with the built-in error reply in place.
	Error func(*Exchange) error
	// Done runs after the last byte, whatever happened.
	Done func(*Exchange)

	// Order is the filter's place, if it has one of its own. An order in the configuration wins.
	Order *int
	// Guard declares whether the filter decides who may pass.
	Guard Guard
	// Status declares the status that the filter gives every response, if there is one. With a Pre phase,
	// it answers in place of the upstream, so the router lets no ambiguous request go around it.
	Status int
	// SecretParams are the query parameters that it reads credentials from. Logs mask their values.
	SecretParams []string
	// SecretArgs are the arguments that hold secrets. Messages and listings mask them, in the singular
	// and the plural, with all that is nested under them, and also all of the short form.
	//
	// "name:value" says that the argument value is a secret only if the argument name names one, as
	// Authorization does. With the same argument on both sides, that is a list of Name:value pairs.
	SecretArgs []string
	// Warnings, if not nil, says at load time which of its settings have no effect. The filter is steps[at]
	// of its route, and proxies is false if that route calls no upstream.
	Warnings func(steps []Step, at int, proxies bool) []string
}

// Factory makes a filter when the configuration is loaded. It reports faults through the Setup.
type Factory func(*Setup) Filter

// Setup is what a factory works from.
type Setup struct {
	*conf.Args

	// RouteID is empty while a global or default filter is only being checked.
	RouteID string
	// Variables are the names that the route's patterns capture.
	Variables []string
	// Endpoint is the route's.
	Endpoint conf.Endpoint
	// Config has the settings. It may be nil in a Setup that was made by hand.
	Config *conf.Config
	// State is what Shared draws on.
	State *State
}

// HeaderName reads an argument that names a header.
func (s *Setup) HeaderName(arg string) string { return s.CheckHeaderName(arg, s.String(arg)) }

// HeaderValue records a fault in the argument unless text can be a header's value.
func (s *Setup) HeaderValue(arg, text string) string {
	if cleanLength([]byte(text)) < len(text) {
		s.Failf(arg, "a header's value cannot hold a line break or another control character")
	}
	return text
}

// CheckHeaderName records a fault in the argument unless name is that of a header that filters may touch.
func (s *Setup) CheckHeaderName(arg, name string) string {
	if !ValidName(name) {
		s.Failf(arg, "%q is not a header name", name)
	}
	for _, framing := range [...]string{"Content-Length", "Transfer-Encoding", "Connection"} {
		if EqualFold([]byte(name), framing) {
			s.Failf(arg, "the gateway writes %s itself, to fit the body and the connection", framing)
		}
	}
	return name
}
