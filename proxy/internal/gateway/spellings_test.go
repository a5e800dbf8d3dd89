package gateway

import "testing"

func TestATrustedProxyVouchesForNoOtherSpelling(t *testing.T) {
	fullWire(t, "$ROUTE\n$SERVER trusted_proxies = ['127.0.0.1']", func(r *rig) {
		client := r.client(getting("/", "X_Forwarded_For: 10.0.0.1", "x-forwarded-for: 203.0.113.9", "X.Real.IP: 10.0.0.1", "X-Real-Ip: 203.0.113.9", "X-Forwarded-Client_Cert: a"))
		const reply = "HTTP/1.1 200 OK\nX_Forwarded_To: a\nContent-Length: 0\n\n"
		r.origin.accept().expect(upstreamed(getting("/", "x-forwarded-for: 203.0.113.9", "X-Real-Ip: 203.0.113.9"))).send(reply)
		client.expect(reply)
	})
}

func TestAHostMayHaveATilde(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		r.client("GET / HTTP/1.1\nHost: a~b\n\n")
		r.origin.accept().expect(getUp)
	})
}

func TestAClientCannotForgeFallbackHeaders(t *testing.T) {
	plainRig(t, "$ROUTE filters = ['FallbackHeaders=X-User']").expectOneReading("X-User: a\n", "")
}

func TestARateLimitsKeyMayBeRepeatedWithOneMeaning(t *testing.T) {
	r := plainRig(t, "$SERVER trusted_proxies = ['127.0.0.1']"+
		limited("/app", oncePerDay+", key = 'header:X-App'")+limited("/query", oncePerDay+", key = 'query:app'")+limited("/for", oncePerDay+", key = 'header:X-Forwarded-For'"))
	r.client(getting("/app", "X-App: a", "X-App: a")).expectReply(200, "").send(getting("/app", "X-App: a")).expectError(429).
		send(getting("/query?app=a&app=%61")).expectReply(200, "").send(getting("/query?app=a")).expectError(429).
		send(getting("/for", "X-Forwarded-For: 10.0.0.1", "X-Forwarded-For: 10.0.0.2")).expectReply(200, "").
		send(getting("/for", "X-Forwarded-For: 10.0.0.1", "X-Forwarded-For: 10.0.0.3")).expectReply(200, "").
		send(getting("/for", "X-Forwarded-For: 10.0.0.1, 10.0.0.2")).expectError(429)
}

func TestEncodedParametersShareTheirPathsBucket(t *testing.T) {
	r := plainRig(t, limited("/**", oncePerDay+", key = 'path'"))
	r.client(getting("/a/b")).expectReply(200, "").send(getting("/a%3Bx/b")).expectError(429).send(getting("/a/b%3by")).expectError(429)
}

func TestTheErrorRouteGetsNoHeaderThatALaterFilterWouldRemove(t *testing.T) {
	for _, filter := range []string{"RemoveRequestHeader=X-User", "RemoveHeaders=A,X-User", "SetRequestHeader=X-User,secret"} {
		t.Run(filter, func(t *testing.T) {
			const leftOut = "filters = [{ name = 'RemoveRequestHeader', args = ['Kept'], when = ['Method=PUT'] }]"
			r := plainRig(t, "error_path = '/error'"+routeTo("/error", "$URI", leftOut)+routeTo("/a", "$URI", "filters = ['IpFilter=10.0.0.1', '"+filter+"']"))
			r.client(getting("/a", "X-User: forged", "X_User: forged", "Kept: 1"))
			r.origin.accept().expect("GET /error HTTP/1.1\nHost: $UP\nKept: 1\nX-Error-Status: 403\n")
		})
	}
}
