package auth

import (
	"net/http"
	"slices"

	"sluice/chain"
	"sluice/chain/internal/cachecontrol"
)

// sendSessionCookies gives the client the cookies of a service that admitted the request, whatever
// becomes of it. The service may have ended the old session.
func sendSessionCookies(x *chain.Exchange, cookies []string) {
	if len(cookies) > 0 {
		x.AfterFilters(func(x *chain.Exchange) { addSessionCookies(&x.Response, cookies) })
	}
}

// addSessionCookies puts them before the response's own: a client keeps the last of a name, and a
// logout must outlast a refresh.
func addSessionCookies(response *chain.Response, cookies []string) {
	header := &response.Header
	own := slices.Collect(header.Values("Set-Cookie"))
	header.Del("Set-Cookie")
	for _, cookie := range cookies {
		if !slices.ContainsFunc(own, func(other []byte) bool { return string(other) == cookie }) {
			header.Add("Set-Cookie", []byte(cookie))
		}
	}
	for _, cookie := range own {
		header.Add("Set-Cookie", cookie)
	}
	if response.Status >= http.StatusOK {
		cachecontrol.MakePrivate(header) // the upstream did not know of the cookies
	}
}
