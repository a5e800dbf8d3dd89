package gateway

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"
)

// hashed writes a hash as htpasswd does.
func hashed(password string) string {
	hash, _ := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	return "$2y$" + string(hash[4:])
}

func basic(credentials string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))
}

func TestBasicAuth(t *testing.T) {
	r := plainRig(t, "")
	config := "$ROUTE filters = [{ name = 'BasicAuth', args = { users.alice = '" + hashed("a:ä") + "', file = 'users', realm = 'ops', userHeader = 'X-User' } }]"
	r.write("users", "\ufeff# staff\r\nbob:"+hashed("b")+"\r\n\r\n")
	parsed, table := r.compile(config)
	if !slices.Contains(parsed.Files, filepath.Join(r.folder, "users")) {
		t.Errorf("only a change to one of %v reloads", parsed.Files)
	}
	r.Apply(parsed, table)
	client := r.client(get).expectReply(401, "", "WWW-Authenticate", `Basic realm="ops", charset="UTF-8"`)
	client.send(getting("/", basic("alice:a:ä")))
	upstream := r.origin.accept().expect(upstreamed(getting("/", basic("alice:a:ä"), "X-User: alice"))).send(ok)
	client.expect(ok).send(getting("/", basic("bob:b")))
	upstream.expect(upstreamed(getting("/", basic("bob:b"), "X-User: bob"))).send(ok)
	client.expect(ok)
	for _, wrong := range []string{basic("bob:a:ä"), basic("bob:"), basic("Bob:b"), basic("bob"), basic(":"), basic("bob:b") + "!", bearer(nil)} {
		client.send(getting("/", wrong)).expectError(401)
	}
	client.send(getting("/", basic("bob:b"), basic("root:x"))).expectError(400)

	r.write("users", "bob:"+hashed("changed"))
	r.reload(config)
	client.send(getting("/", basic("bob:b"))).expectError(401)
	r.reload(strings.Replace(config, "users.alice", "users.ann", 1))
	client.send(getting("/", basic("alice:a:ä"))).expectError(401)
}

func TestApiKey(t *testing.T) {
	r := plainRig(t, "")
	r.write("keys", fmt.Sprintf("billing:sha256:%x\n", sha256.Sum256([]byte("k3"))))
	r.reload(guarded("/list", "ApiKey", "keys = ['k1', 'k2']") + "$ROUTE filters = [{ name = 'ApiKey', args = { keys.shop = 'k1', file = 'keys', header = 'Key', query = 'key', userHeader = 'X-App' } }]")
	client := r.client(getting("/list", "x-api-key: k2")).expectReply(200, "").
		send(getting("/list?key=k1")).expectReply(401, "X-API-Key", "WWW-Authenticate", `ApiKey realm="gateway"`)
	for _, wrong := range []string{"", "k", "k2", "K1", "shop", fmt.Sprintf("sha256:%x", sha256.Sum256([]byte("k3")))} {
		client.send(getting("/", "Key: "+wrong)).expectError(401)
	}
	client.send(getting("/?key=other", "Key: k1")).expectError(400).send(getting("/", "Key: k1"))
	upstream := r.origin.accept().expect(upstreamed(getting("/", "Key: k1", "X-App: shop"))).send(ok)
	client.expect(ok).send(getting("/?key=k%33"))
	upstream.expect(upstreamed(getting("/?key=k%33", "X-App: billing")))
}

func TestIpFilterJudgesTheRealClient(t *testing.T) {
	routes := guarded("/", "IpFilter", "allow = ['10.0.0.0/8', '2001:db8::/32'], deny = '10.0.0.6'") +
		routeTo("/short", "no://op", "filters = ['IpFilter=192.0.2.1, 127.0.0.0/8']") + guarded("/deny", "IpFilter", "deny = '127.0.0.1'")
	plainRig(t, routes).client(getting("/", "X-Forwarded-For: 10.0.0.1")).expectError(403).
		send(getting("/short")).expectReply(200, "").send(getting("/deny", "X-Forwarded-For: 10.0.0.1")).expectError(403)
	client := plainRig(t, "$SERVER trusted_proxies = ['127.0.0.1']"+routes).client(getting("/deny", "X-Forwarded-For: 10.0.0.1")).expectReply(200, "")
	for addresses, status := range map[string]int{
		"10.0.0.1": 200, "[2001:db8::1]:80": 200, "192.0.2.1, 10.0.0.1, 127.0.0.1": 200,
		"10.0.0.6": 403, "::ffff:10.0.0.6": 403, "10.0.0.1, 192.0.2.1": 403, "10.0.0.1, unknown": 403,
	} {
		client.send(getting("/", "X-Forwarded-For: "+addresses)).expectReply(status, "")
	}
}

// withAuthService serves a route behind ForwardAuth, whose service the test plays.
func withAuthService(t *testing.T, args string) (*rig, *origin) {
	r := plainRig(t, "")
	service := r.newOrigin("127.0.0.1:0")
	r.reload("default_filters = ['SetStatus=202']\n$ROUTE filters = [{ name = 'ForwardAuth', args = { uri = '" + service.uri + "/check?a=1', " + args + " } }]")
	return r, service
}

func TestForwardAuthAsksAndCopies(t *testing.T) {
	r, service := withAuthService(t, "copyHeaders = ['X-User', 'X-Role', 'X-None', 'Authorization']")
	client := r.client("POST /a%20b?c HTTP/1.1\nHost: gw\nAuthorization: outer\nCookie: s=1\nX-None: forged\nX-Forwarded-Uri: /public\nX_Original_URL: /public\nIf-None-Match: *\nContent-Length: 2\n\nhi")
	service.accept().expect("GET /check?a=1 HTTP/1.1\nHost: " + service.host + "\nAuthorization: outer\nCookie: s=1\nX-Forwarded-For: 127.0.0.1\nX-Forwarded-Host: gw\n" +
		"X-Forwarded-Method: POST\nX-Forwarded-Proto: http\nX-Forwarded-Uri: /a%20b?c\n\n").
		send("HTTP/1.1 204 No Content\nx-user: alice\nX-Role: a\nX-Role: b\nX-Other: 1\nAuthorization: inner\n\n")
	r.origin.accept().expect("POST /a%20b?c HTTP/1.1\nHost: $UP\nCookie: s=1\nX_Original_URL: /public\nIf-None-Match: *\nContent-Length: 2\nX-User: alice\nX-Role: a\nX-Role: b\nAuthorization: inner\n\nhi").send(ok)
	client.expectReply(202, "ok")
}

func TestForwardAuthRelaysRefusalsAndFailsClosed(t *testing.T) {
	r, service := withAuthService(t, "requestHeaders = 'Cookie', method = 'head'")
	client := r.client(getting("/", "Cookie: s=1", "Authorization: a", "Accept: b"))
	service.accept().expect("HEAD /check?a=1 HTTP/1.1\nHost: " + service.host + "\nCookie: s=1\nX-Forwarded-For").reset()
	client.expectError(503)

	r, service = withAuthService(t, "timeout = '15s'")
	client = r.client("")
	answer := func(head, body string) *peer {
		client.send(get)
		asked := service.accept().expect("GET /check")
		go asked.Write([]byte(asked.onWire(fmt.Sprintf("HTTP/1.1 %s\nConnection: close\nContent-Length: %d\n\n%s", head, len(body), body))))
		return client
	}
	answer("403 No\nContent-Type: text/html", "<p>no").expectReply(403, "<p>no", "Content-Type", "text/html", "Connection", "")
	answer("302 Found\nLocation: /login\nSet-Cookie: a=1\nSet-Cookie: b=2", "").expectReply(302, "", "Location", "/login", "Set-Cookie", "a=1|b=2")
	answer("401 No\nWWW-Authenticate: Negotiate\nContent-Type: text/html", "").expectReply(401, `"status":401`, "WWW-Authenticate", "Negotiate", "Content-Type", "application/json")
	answer("403 No", strings.Repeat("x", 65<<10)).expectError(403)
	answer("500 Oops", "a stack trace").expectError(503)
	answer("200 OK\nX-Large: "+strings.Repeat("x", 40<<10), "").expectError(503)
	answer("nonsense", "").expectError(503)
	r.must(service.Close())
	client.send(get).expectReply(503, "", "Retry-After", "5")
	r.origin.expectNoConnection()

	r, _ = withAuthService(t, "timeout = '50ms'")
	r.client(get).expectError(503)
}
