package caller

import (
	"errors"
	"net/http"
	"strings"

	"sluice/chain"
)

// Realm reads the realm argument, and returns the start of a challenge.
func Realm(s *chain.Setup, scheme string) string {
	return scheme + " realm=" + Quote(s.HeaderValue("realm", s.StringOr("realm", "gateway")))
}

var quoter = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// Quote makes text the value of a challenge's parameter.
func Quote(text string) string { return `"` + quoter.Replace(text) + `"` }

// Refusal returns a failure whose reply has one more header. Requests may share it.
func Refusal(status int, cause error, name, value string) error {
	header := new(chain.Header)
	header.Add(name, []byte(value))
	return &chain.Failure{Status: status, Cause: cause, Header: header}
}

// Challenge returns a refusal with WWW-Authenticate.
func Challenge(status int, message, challenge string) error {
	return Refusal(status, errors.New(message), "WWW-Authenticate", challenge)
}

// Unavailable returns the refusal of a guard that cannot decide for now.
func Unavailable(cause error) error {
	return Refusal(http.StatusServiceUnavailable, cause, "Retry-After", "5")
}

// Answer refuses with a body of the guard's own in place of the error reply. It still counts as a
// failure, so that SetStatus cannot mask it.
func Answer(x *chain.Exchange, failure *chain.Failure, body []byte) {
	x.Respond(failure.Status, body)
	x.Failure = failure
	for i := range failure.Header.Len() {
		x.Response.Header.AddLines(failure.Header.Line(i))
	}
}

// Remark says in the trace, if there is one, what a dry run left out.
func Remark(x *chain.Exchange, text string) {
	if x.Trace != nil {
		x.Trace.Remark(text)
	}
}
