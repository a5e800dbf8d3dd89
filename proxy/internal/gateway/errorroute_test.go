package gateway

import (
	"net/http"
	"testing"
)

func TestTheErrorRouteGetsOnlyTheClientsHeaders(t *testing.T) {
	const guard = "{ name = 'ApiKey', args = { keys = { ann = 'key-ann' }, userHeader = 'X-User' } }"
	fullWire(t, "", func(r *rig) {
		r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
			for _, name := range []string{"Authorization", "X-User", "X_User", "Cookie", "X-Api-Key", "X-Request-Id", "Accept"} {
				w.Header()["Got-"+name] = request.Header.Values(name)
			}
		})
		for filters, c := range map[string]struct {
			status int
			got    []string
		}{
			"'SetRequestHeader=Authorization,secret'": {503, []string{"Got-Authorization", ""}},
			"'AddRequestHeader=Cookie,secret'":        {503, []string{"Got-Cookie", "mine"}},
			"'RemoveRequestHeader=Cookie'":            {503, []string{"Got-Cookie", ""}},
			"'RequestId'":                             {503, []string{"Got-X-Request-Id", "id"}},
			"'SetRequestHostHeader=inner'":            {503, nil},
			guard:                                     {503, []string{"Got-X-User", "", "Got-X_User", ""}},
			"'RequestHeaderSize=1B', " + guard:        {431, []string{"Got-X-User", "", "Got-X_User", ""}},
		} {
			r.Log(filters)
			r.reload("error_path = '/error'\n$ROUTE predicates = ['Path=/error', 'Host=gw']" + routeTo("/a", "lb://none", "filters = ["+filters+"]"))
			r.client(getting("/a", "Accept: a/b", "Cookie: mine", "X-API-Key: key-ann", "X-User: admin", "X_User: admin", "X-Request-Id: id")).
				expectReply(c.status, "", append(c.got, "Got-Accept", "a/b")...)
		}
	})
}
