package gateway

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
)

// withScripts serves a config after saving scripts, as name, source, name, source.
func withScripts(t *testing.T, config string, scripts ...string) *rig {
	r := plainRig(t, "")
	for i := 0; i < len(scripts); i += 2 {
		r.write(scripts[i]+".lua", scripts[i+1])
	}
	r.reload("lua = { dir = '.', timeout = '10s' }\n" + config)
	return r
}

func TestAScriptSeesAndChangesTheExchange(t *testing.T) {
	r := withScripts(t, routeTo("/u/{id}", "$URI", "filters = [{ name = 'First', args = { tag = 't', list = [1, 2] } }, 'Second=a']"),
		"First", `local seen
function pre(x)
  seen = table.concat({x.method, x.path, x.query, x:param("q"), x:var("id"), x:headers()["x-a"][2], x.args.tag, x.args.list[2], x.route, x.peer}, " ")
  x.method, x.path, x.query = "PUT", "/new", ""
  x:remove_header("x-a")
  x:set_body(x:body():upper() .. "!")
  x:set("user", 7)
end
function post(x)
  x:set_response_body(seen .. " " .. x.status .. " " .. x:response_body())
  x.status = 201
  x:add_response_header("X-B", "a\r\nb")
end`,
		"Second", `return { pre = function(x) x:set_header("X-User", x.args[1] .. x:get("user")) end }`)
	client := r.client("POST /u/a%20b?q=c+d HTTP/1.1\nHost: gw\nX-A: 1\nX-A: 2\nTransfer-Encoding: chunked\n\n2\nhi\n")
	client.send("0\n\n")
	r.origin.accept().expect("PUT /new HTTP/1.1\nHost: $UP\nX-User: a7\nContent-Length: 3\n\nHI!").send(ok)
	client.expectReply(201, "POST /u/a%20b q=c+d c d a b 2 t 2 /u/{id} 127.0.0.1 200 ok", "X-B", "a%0D%0Ab")
}

func TestAScriptAnswersFailsOrChoosesTheEndpoint(t *testing.T) {
	r := withScripts(t, "global_filters = ['Rescue']\nservices.shop.instances = ['$URI']"+routeTo("/**", "lb://none", "filters = ['Pick']"),
		"Pick", `function pre(x)
  local to = x:param("to")
  if to then x:set_endpoint(to)
  elseif x.path == "/answer" then x:respond(418, "tea", {["X-A"] = 1})
  elseif x.path == "/large" then x:body(0)
  elseif x.path == "/refuse" then pcall(x.fail, x, 403, "not you") end
end`,
		"Rescue", `function error(x) x:set_response_header("X-Failure", x.failure.status .. " " .. x.failure.filter) end`)
	other := r.newOrigin("127.0.0.1:0")
	client := r.client(getting("/answer")).expectReply(418, "tea", "X-A", "1", "X-Failure", "").
		send(getting("/refuse")).expectReply(403, `"message":"not you"`, "X-Failure", "403 Pick").
		send(strings.Replace(post, "/", "/large", 1)).expectReply(413, "").
		send(getting("/?to=nonsense")).expectReply(500, "", "X-Failure", "500 Pick").
		send(getting("/?to=lb://unknown")).expectReply(503, "", "X-Failure", "503").
		send(getting("/?to=forward:/answer")).expectError(508)
	for uri, o := range map[string]*origin{"lb://shop": r.origin, other.uri: other} {
		client.send(getting("/?to=" + uri))
		o.accept().expect("GET /?to=" + uri + " HTTP/1.1\nHost: " + o.host + "\n\n").send(ok)
		client.expect(ok)
	}
	if _, labelled := r.pools.Usage()[other.host]; labelled {
		t.Error("an address from a client's text is in the metrics")
	}
}

func TestAScriptIsConfined(t *testing.T) {
	for _, statement := range []string{
		`io.open("f")`, `os.execute("true")`, `os.getenv("HOME")`, `os.exit(1)`, `require("os")`, `dofile("f")`, `load(f)`, `loadstring("")`,
		`debug.traceback()`, `getfenv(0)`, `_G.a = 1`, `string.kept = 1`, `rawset(math, "kept", 1)`, `("").__index.kept = 1`, `getmetatable("")`,
		`setmetatable("", {})`, `x.kept = 1`, `string.rep("x", 1e12)`, `local function f() return 1 + f() end f()`, `x:set_header("a b", "")`,
		`x:set_response_header("A", "")`, `x.path = "/a b"`,
	} {
		t.Run(statement, func(t *testing.T) {
			withScripts(t, routeTo("/", "no://op", "filters = ['S']"), "S", "function pre(x) "+statement+" end").client(get).expectError(500)
		})
	}
}

func TestAScriptHasATimeLimit(t *testing.T) {
	r := plainRig(t, "")
	r.write("S.lua", `function pre(x)
  while x:param("loop") do pcall(function() while true do end end) end
end`)
	r.reload("lua = { dir = '.', timeout = '300ms' }" + routeTo("/", "no://op", "filters = ['S']"))
	r.client(getting("/?loop")).expectError(500).send(get).expectReply(200, "")
}

func TestNothingIsLeftOverFromAnotherRequest(t *testing.T) {
	r := withScripts(t, "$ROUTE filters = ['S']", "S", `local count = 0
function pre(x)
  count, earlier, mine = count + 1, mine or x:get("k"), x.query
  x:set("k", mine)
end
function post(x) x:set_response_body(count .. " " .. tostring(earlier) .. " " .. mine:upper()) end`)
	r.origin.serve(func(http.ResponseWriter, *http.Request) {})
	var clients sync.WaitGroup
	for i := range 8 {
		client := r.client("")
		clients.Go(func() {
			for j := range 50 {
				if _, body := client.send(getting(fmt.Sprint("/?n", i, "-", j))).reply(); body != fmt.Sprint("1 nil N", i, "-", j) {
					t.Errorf("request %d-%d got %q", i, j, body)
				}
			}
		})
	}
	clients.Wait()
}
