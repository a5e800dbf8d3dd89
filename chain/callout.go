package chain

import "net/http"

// RoundTrip sends a request that a filter makes on the client's behalf. If that keeps coming back
// to this gateway, the error is a Failure with the status 508. The request's header may be changed.
func (x *Exchange) RoundTrip(transport http.RoundTripper, request *http.Request) (*http.Response, error) {
	if signsIn(request.Header) {
		request.Close = true // or the next caller would be taken for this one
	}
	if len(x.frames) > 0 {
		if gateway, ok := x.frames[0].endpoint.(roundTripper); ok {
			return gateway.RoundTrip(transport, request)
		}
	}
	return transport.RoundTrip(request)
}

// roundTripper is an Endpoint that can tell a loop.
type roundTripper interface {
	RoundTrip(http.RoundTripper, *http.Request) (*http.Response, error)
}

func signsIn(header http.Header) bool {
	var credentials Header
	for _, value := range header["Authorization"] {
		credentials.Add("Authorization", []byte(value))
	}
	return credentials.SignsIn()
}

// connectionSchemes start the names of the authentication schemes that sign in a connection, not a
// request. "Nego" covers Negotiate and Nego2.
var connectionSchemes = [...]string{"NTLM", "Nego", "Kerberos"}

// SignsIn reports that a server may take later requests on the same connection for this user's.
func (h *Header) SignsIn() bool {
	if !h.Has("Authorization") {
		return false
	}
	for item := range h.Items("Authorization") {
		for _, scheme := range connectionSchemes {
			if len(item) >= len(scheme) && EqualFold(item[:len(scheme)], scheme) {
				return true
			}
		}
	}
	return false
}
