package gateway

import (
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
)

func TestForwardAuthsHeadersHaveOneReading(t *testing.T) {
	for name, args := range map[string]string{"all": "method = 'get'", "named": "requestHeaders = ['X-User', 'A-B', 'A_B']"} {
		t.Run(name, func(t *testing.T) {
			r, service := withAuthService(t, args)
			service.serve(func(http.ResponseWriter, *http.Request) {})
			r.expectOneReading("X-User: a\nA_B: 1\n", "X-User: a\nA_B: 1\n")

			r.client("POST / HTTP/1.1\nHost: gw\nTransfer-Encoding: chunked\n\n0\nX-User: forged\n\n")
			r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\nTransfer-Encoding: chunked\n\n0\n\n")
		})
	}
}

func TestForwardAuthReadsASpaceBeforeAColon(t *testing.T) {
	r, service := withAuthService(t, "copyHeaders = 'X-User'")
	client := r.client(get)
	service.accept().expect("GET /").send("HTTP/1.1 204 No Content\nx-user : ann\nSet-Cookie  : s=1\nConnection: close\n\n")
	r.origin.accept().expect(upstreamed(getting("/", "X-User: ann"))).send(ok)
	client.expectReply(202, "ok", "Set-Cookie", "s=1").send(get)
	service.accept().expect("GET /").send("HTTP/1.1 302 Found\nLocation : /login\nContent-Length: 0\n\n")
	client.expectReply(302, "", "Location", "/login")
}

func TestForwardAuthsCookiesAreSentOnceAndInPrivate(t *testing.T) {
	r := plainRig(t, "")
	service := r.newOrigin("127.0.0.1:0")
	var rotations atomic.Int64
	service.serve(func(w http.ResponseWriter, request *http.Request) {
		if request.URL.Path == "/rotate" {
			w.Header().Set("Set-Cookie", "s="+strconv.FormatInt(rotations.Add(1), 10))
		} else {
			w.Header().Set("Set-Cookie", "s=new")
		}
	})
	r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
		for _, name := range []string{"Cache-Control", "CDN-Cache-Control", "Surrogate-Control"} {
			w.Header().Set(name, "max-age=600")
		}
		if request.URL.Path == "/retry" {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	ask := "'ForwardAuth=" + service.uri + "'"
	r.reload(routeTo("/open", "$URI", "") + routeTo("/public", "$URI", "filters = ["+ask+"]") + routeTo("/twice", "forward:/public", "filters = ["+ask+"]") +
		routeTo("/breaker", "lb://none", "filters = [{ name = 'CircuitBreaker', args = { fallbackUri = 'forward:/open' } }, "+ask+"]") +
		routeTo("/retry", "$URI", "filters = ['Retry=1', 'ForwardAuth="+service.uri+"/rotate']"))
	client := r.client("")
	for _, path := range []string{"/public", "/twice", "/breaker"} {
		t.Log(path)
		client.send(getting(path)).expectReply(200, "", "Set-Cookie", "s=new", "Cache-Control", "max-age=600, private", "CDN-Cache-Control", "", "Surrogate-Control", "")
	}
	client.send(getting("/retry")).expectReply(500, "", "Set-Cookie", "s=1|s=2")
	client.send(getting("/open")).expectReply(200, "", "Set-Cookie", "", "Cache-Control", "max-age=600")
}
