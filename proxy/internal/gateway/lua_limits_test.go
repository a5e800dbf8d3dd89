package gateway

import (
	"strings"
	"testing"
)

func TestScriptsAreHeldToTheirLimitAndToTheBudget(t *testing.T) {
	r := plainRig(t, "")
	r.write("S.lua", `function pre(x) kept = ("a"):rep(tonumber(x:param("size"))) x.query = "" end`)
	r.reload("lua = { dir = '.', timeout = '10s', memory = '2MB' }\n$ROUTE filters = ['S']")
	r.guard.Budget.SetLimit(4 << 20)
	r.client(getting("/?size=3000000")).expectError(500)
	r.expectAllMemoryBack()

	var clients, upstreams []*peer
	for range 2 {
		clients = append(clients, r.client(getting("/?size=1500000")))
		upstreams = append(upstreams, r.origin.accept().expect(getUp))
	}
	r.client(getting("/?size=1500000")).expectReply(503, "", "Retry-After", "1")
	for i, upstream := range upstreams {
		upstream.send(ok)
		clients[i].expect(ok)
	}
	r.expectAllMemoryBack()
}

func TestAScriptThatWaitsForABodyCountsItsInterpreter(t *testing.T) {
	r := withScripts(t, routeTo("/", "no://op", "filters = ['S']"), "S", `function pre(x) x:respond(200, x:body()) end`)
	client := r.client(expecting).expect(goAhead)
	if used, _, _ := r.guard.Budget.Usage(); used < 28<<10 {
		t.Errorf("only %d bytes are reserved", used)
	}
	client.send("body").expectReply(200, "body")
	r.expectAllMemoryBack()
}

func TestAScriptsMessageIsCut(t *testing.T) {
	r := withScripts(t, routeTo("/", "no://op", "filters = ['S']"), "S", `function pre(x) x:fail(400, ("z"):rep(1e5)) end`)
	if _, body := r.client(get).reply(); strings.Count(body, "z") != 4<<10 {
		t.Errorf("the reply has %d bytes", len(body))
	}
}

func TestAScriptReadsABodyOnlyUpToItsLimit(t *testing.T) {
	r := withScripts(t, routeTo("/", "no://op", "filters = ['S']"), "S", `function pre(x) x:body(tonumber(x:param("limit") or "")) end`)
	r.client("POST / HTTP/1.1\nHost: gw\nContent-Length: 1048577\n\n").expectError(413)
	r.client("POST /?limit=9999999999 HTTP/1.1\nHost: gw\nContent-Length: 67108865\n\n").expectError(413)
}

func TestTextThatAScriptEchoesIsNoPage(t *testing.T) {
	r := withScripts(t, routeTo("/", "no://op", "filters = ['S']"), "S", `function pre(x) x:respond(200, x:param("a")) end`)
	r.client(getting("/?a=%3Chtml%3E")).expectReply(200, "<html>", "Content-Type", "text/plain; charset=utf-8")
}
