package auth

import (
	"slices"

	"sluice/chain"
)

// sessionCookies is the key of the Set-Cookie values of the services that admitted the request.
type sessionCookies struct{}

func keepSessionCookies(x *chain.Exchange, cookies []string) {
	if len(cookies) > 0 {
		earlier, _ := x.Value(sessionCookies{}).([]string)
		x.SetValue(sessionCookies{}, slices.Concat(earlier, cookies))
	}
}

// addSessionCookies runs in the post phase, so the response cache never sees the cookies. They go
// before the response's own: a client keeps the last of a name, and a logout must outlast a refresh.
func addSessionCookies(x *chain.Exchange) error {
	cookies, _ := x.Value(sessionCookies{}).([]string)
	if len(cookies) == 0 {
		return nil
	}
	header := &x.Response.Header
	own := slices.Collect(header.Values("Set-Cookie"))
	header.Del("Set-Cookie")
	for _, cookie := range cookies {
		header.Add("Set-Cookie", []byte(cookie))
	}
	for _, cookie := range own {
		if !slices.Contains(cookies, string(cookie)) { // another ForwardAuth may have added it
			header.Add("Set-Cookie", cookie)
		}
	}
	return nil
}
