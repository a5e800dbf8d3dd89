package gateway

import (
	"io"
	"net/http"
	"strings"
	"testing"
)

func TestAliasesOfAHeaderDoNotPassItsFilter(t *testing.T) {
	const aliases, trailer = "X_User: forged\nx.user: forged\n", "0\nX-User: forged\nX_User: forged\nX-Sum: 1\n\n"
	for filters, c := range map[string]struct{ sent, want string }{
		"'RemoveRequestHeader=X-User'":             {"X-User: a\n", ""},
		"'RemoveHeaders=Other,X_User'":             {"X-User: a\n", ""},
		"'SetRequestHeader=X-User,b'":              {"X-User: a\n", "X-User: b\n"},
		"'AddRequestHeader=X-User,b'":              {"X-User: a\n", "X-User: a\nX-User: b\n"},
		"'AddRequestHeadersIfNotPresent=X-User:b'": {"", "X-User: b\n"},
		"'MapRequestHeader=From,X-User'":           {"From: a\n", "From: a\nX-User: a\n"},
		"'RequestId=X-User'":                       {"X-User: a\n", "X-User: a\n"},
		"'RequestHeaderToRequestUri=X-User'":       {"", ""},

		"{ name = 'ApiKey', args = { keys = 'a', header = 'X-User' } }":                        {"X-User: a\n", "X-User: a\n"},
		"{ name = 'RequestRateLimiter', args = { replenishRate = 9, key = 'header:X-User' } }": {"X-User: a\n", "X-User: a\n"},
	} {
		t.Run(filters, func(t *testing.T) {
			r := plainRig(t, "$ROUTE filters = ["+filters+"]")
			start := "POST / HTTP/1.1\nHost: gw\n" + aliases + c.sent + "Transfer-Encoding: chunked\n\n2\nhi\n"
			cleanStart := "POST / HTTP/1.1\nHost: $UP\n" + c.want + "Transfer-Encoding: chunked\n\n2\nhi\n"
			client := r.client(start + trailer)
			upstream := r.origin.accept().expect(cleanStart + "0\nX-Sum: 1\n\n").send(ok)
			client.expectReply(200, "ok").send(start)
			upstream.expect(cleanStart)
			client.send(trailer) // after the filters have run
			upstream.expect("0\nX-Sum: 1\n\n")
		})
	}
}

func TestAliasesThatFiltersWriteAreKept(t *testing.T) {
	fullWire(t, "$ROUTE filters = ['MapRequestHeader=X_Old,X-Old', 'RemoveRequestHeader=X_Old', 'SetRequestHeader=A_B,1', 'SetRequestHeader=A-B,2']", func(r *rig) {
		r.client(getting("/", "X_Old: a"))
		r.origin.accept().expect(upstreamed(getting("/", "X-Old: a", "A_B: 1", "A-B: 2")))
	})
}

func TestATrailerCannotBringAValueThatWasNotChecked(t *testing.T) {
	const start = "POST / HTTP/1.1\nHost: gw\nX-As: guest\nCookie: as=guest\nTransfer-Encoding: chunked\n\n0\n"
	r := plainRig(t, "$ROUTE predicates = ['Header=X-As,guest', 'Cookie=as,guest']")
	r.client(start + "X_As: root\nCookie: as=root\n\n")
	r.origin.accept().expect(upstreamed(start) + "\n")

	token := strings.TrimPrefix(bearer(nil), "Authorization: Bearer ")
	withToken := "POST / HTTP/1.1\nHost: gw\nCookie: t=" + token + "\nTransfer-Encoding: chunked\n\n0\n"
	r = plainRig(t, "$ROUTE filters = [{ name = 'Jwt', args = { "+withSecret+", cookie = 't' } }]")
	r.client(withToken + "Authorization: Bearer forged\nCookie: t=forged\n\n")
	r.origin.accept().expect(upstreamed(withToken) + "\n")
}

func TestARemovedResponseHeaderIsRemovedFromTheTrailer(t *testing.T) {
	const start = "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n2\nok\n"
	fullWire(t, "$ROUTE filters = ['RemoveResponseHeader=A', 'RemoveHeaders=B']", func(r *rig) {
		client, upstream := r.pass(get)
		upstream.send(start)
		client.expect(start)
		upstream.send("0\nA: 1\nB: 2\nC: 3\n\n")
		client.expect("0\nC: 3\n\n")
	})
}

func TestAliasesAreDroppedOverHTTP2(t *testing.T) {
	r := secureRig(t, "$ROUTE filters = ['RemoveRequestHeader=X-User']")
	request := r.h2Request("POST", "/", io.NopCloser(strings.NewReader("")))
	request.Header["X_user"], request.Trailer = []string{"forged"}, http.Header{"X-User": {"forged"}}
	await := r.h2Call(request)
	r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nTrailer: X-User\nTransfer-Encoding: chunked\n\n0\n\n").send(ok)
	await()
}

func TestARateLimitsKeyCannotBeRepeatedOrRespelled(t *testing.T) {
	r := plainRig(t, limited("/header", oncePerDay+", key = 'header:X-App'")+limited("/query", oncePerDay+", key = 'query:app'")+limited("/path/**", oncePerDay+", key = 'path'"))
	client := r.client(getting("/header", "X-App: a", "X-App: b")).expectError(400).send(getting("/query?app=a&app=b")).expectError(400)
	client.send(getting("/path/a/b")).expectReply(200, "")
	for _, path := range []string{`/path/a\b`, "/path/a%2F%2Fb%2F", "/path/%61;x%5Cb/"} {
		client.send(getting(path)).expectError(429)
	}
}

func TestMalformedHostsAreRefused(t *testing.T) {
	r := plainRig(t, "$ROUTE predicates = ['Host=**.example.org']")
	for _, host := range []string{"other.test,www.example.org", "other.test:1.example.org", "other.test@www.example.org", "www..example.org", "www.example.org:x"} {
		r.Log(host)
		r.client("GET / HTTP/1.1\nHost: " + host + "\n\n").expectError(400).expectEnd()
		r.client("GET http://" + host + "/ HTTP/1.1\nHost: www.example.org\n\n").expectError(400).expectEnd()
	}
	r.origin.expectNoConnection()

	r = secureRig(t, "")
	request := r.h2Request("GET", "/", nil)
	request.Host = "other.test,www.example.org"
	if reply := r.h2Call(request)(); reply.StatusCode != http.StatusBadRequest {
		t.Errorf("over HTTP/2: %s", reply.Status)
	}
}

func TestALooseReplyIsRepairedAndItsConnectionKept(t *testing.T) {
	wire(t, "", func(r *rig) {
		client, upstream := r.pass(get)
		upstream.send("HTTP/1.1 200 OK\nA: 1;\n  2\nB : 3\nContent-Length: 2\n\nok")
		client.expect("HTTP/1.1 200 OK\nA: 1; 2\nB: 3\nContent-Length: 2\n\nok")
		stillWorks(client, upstream)
	})
}

func TestAPreflightReachesTheUpstreamOfAMethodRoute(t *testing.T) {
	fullWire(t, "$ROUTE predicates = ['Method=GET']", func(r *rig) {
		r.pass("OPTIONS / HTTP/1.1\nHost: gw\nOrigin: https://app.test\nAccess-Control-Request-Method: GET\n\n")
	})
}

func TestAClientCannotForgeTheErrorRoutesHeaders(t *testing.T) {
	fullWire(t, "error_path = '/error'\n$ROUTE predicates = ['Path=/error']", func(r *rig) {
		r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
			_, _ = io.WriteString(w, "<"+strings.Join(cgiValues(request, "X-Error-Status"), " ")+">")
		})
		r.client(getting("/absent", "X_Error_Status: 200")).expectReply(404, "<404>")
	})
}
