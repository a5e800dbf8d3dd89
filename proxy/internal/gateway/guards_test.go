package gateway

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/router"
)

func TestAClientCannotForgeAGuardsHeaders(t *testing.T) {
	const forged = "X-User: 1\nx_user: 2\nX.USER: 3\nX-Users: kept\n"
	const head = "POST /public HTTP/1.1\nHost: gw\nTransfer-Encoding: chunked\n"
	for name, args := range map[string]string{
		"Jwt": withSecret + ", headers.X-User = 'sub'", "ApiKey": "keys = 'k', userHeader = 'X_User'",
		"BasicAuth": "users.a = '" + hashed("a") + "', userHeader = 'x-user'", "ForwardAuth": "uri = '$URI', copyHeaders = 'X-User'",
	} {
		t.Run(name, func(t *testing.T) {
			route := fmt.Sprintf("$ROUTE filters = [{ name = '%s', args = { %s }, unless = ['Path=/public'] }]", name, args)
			r := plainRig(t, route)
			client := r.client(head + forged + "\n2\nhi\n0\n" + forged + "\n")
			const cleanHead, cleanEnd = "POST /public HTTP/1.1\nHost: $UP\nX-Users: kept\nTransfer-Encoding: chunked\n\n2\nhi\n", "0\nX-Users: kept\n\n"
			upstream := r.origin.accept().expect(cleanHead + cleanEnd).send(ok)
			client.expect(ok).send(head + forged + "\n2\nhi\n")
			upstream.expect(cleanHead)
			client.send("0\n" + forged + "\n") // a trailer that comes after the filters have run
			upstream.expect(cleanEnd).send(ok)
			client.expect(ok)

			r.reload("disabled_filters = ['" + name + "']\n" + route)
			client.send(getting("/", "X-User: 1"))
			upstream.expect(getUp)
		})
	}
}

func TestARetryDoesNotBringAForgedHeaderBack(t *testing.T) {
	r := plainRig(t, "$ROUTE filters = ['Retry=1', { name = 'Jwt', args = { "+withSecret+", headers.X-User = 'sub' }, unless = ['Path=/'] }]")
	client := r.client(getting("/", "X-User: forged"))
	r.origin.accept().expect(getUp).send("HTTP/1.1 500 Oops\nConnection: close\nContent-Length: 0\n\n")
	r.origin.accept().expect(getUp).send(ok)
	client.expect(ok)
}

func TestASkippedGuardLeavesWhatAnotherVouchedFor(t *testing.T) {
	r := plainRig(t, "$ROUTE filters = [{ name = 'ApiKey', args = { keys.shop = 'k', userHeader = 'X-User' }, when = ['Header=X-API-Key'] }, "+
		"{ name = 'Jwt', args = { "+withSecret+", headers.X-User = 'sub' }, unless = ['Header=X-API-Key'] }]")
	r.client(get).expectError(401).send(getting("/", "X-User: forged", "X-API-Key: k"))
	r.origin.accept().expect(upstreamed(getting("/", "X-API-Key: k", "X-User: shop")))
}

func TestABrowserCanReadARefusalOnAnyErrorPage(t *testing.T) {
	const origin = "Origin: https://app.test"
	for text, pages := range map[string]string{
		"requestId": "", "Sorry": "errors.default = { body = 'Sorry' }",
		"Oops": "error_path = '/error'",
	} {
		plainRig(t, pages+"\n[[cors]]\nallowed_origins = '*'\nallowed_headers = '*'"+guarded("/jwt", "Jwt", withSecret)+limited("/limit", oncePerDay+", includeHeaders = false")+
			guarded("/error", "Respond", "status = 200, body = 'Oops'")).
			client(strings.Replace(getting("/jwt", origin, "Access-Control-Request-Method: GET"), "GET", "OPTIONS", 1)).expectReply(200, "").
			send(getting("/jwt", origin)).
			expectReply(401, text, "WWW-Authenticate", `Bearer realm="gateway"`, "Access-Control-Allow-Origin", "*", "Access-Control-Expose-Headers", "WWW-Authenticate").
			send(getting("/limit")).expectReply(200, "").send(getting("/limit", origin)).expectReply(429, text, "Access-Control-Expose-Headers", "Retry-After")
	}
}

type yesEndpoint struct{}

func (yesEndpoint) Recover(*chain.Exchange) {}

func (yesEndpoint) Serve(x *chain.Exchange) error {
	x.Respond(http.StatusOK, nil)
	return nil
}

// statusAt runs a request through a table without sockets, as if it came at some time.
func (r *rig) statusAt(table *router.Table, at time.Time, dryRun bool, path, header string) int {
	x := &chain.Exchange{Start: at, DryRun: dryRun, Peer: netip.MustParseAddrPort("127.0.0.1:1")}
	x.Request.Method, x.Request.Path = []byte("GET"), []byte(path)
	x.Request.Header.AddLines([]byte(header + "\r\n"))
	route, err := table.Match(x)
	r.must(err)
	route.Chain.Run(x, yesEndpoint{})
	return x.Response.Status
}

func TestACachedTokenEndsAtItsExpiry(t *testing.T) {
	r, end := plainRig(t, ""), time.Now().Add(time.Minute).Truncate(time.Second)
	_, table := r.compile(guarded("/", "Jwt", withSecret+", clockSkew = 0"))
	token := bearer(claims{"exp": end.Unix()})
	if before, after := r.statusAt(table, end.Add(-time.Millisecond), false, "/", token), r.statusAt(table, end, false, "/", token); before != 200 || after != 401 {
		t.Errorf("got %d, and then %d", before, after)
	}
}

func TestADryRunOfTheGuardsSendsAndSpendsNothing(t *testing.T) {
	r := plainRig(t, "")
	_, table := r.compile("redis.url = 'redis://" + r.origin.host + "'" + limited("/shared", oncePerDay) + limited("/local", oncePerDay+", local = true") +
		guarded("/ask", "ForwardAuth", "uri = '$URI'") + guarded("/keys", "Jwt", "jwksUri = '$URI', scopes = 'read'") + guarded("/secret", "Jwt", withSecret))
	token := func(scope string) string {
		return "Authorization: Bearer " + signToken("RS256", rsaSigner(), "", claims{"scope": scope})
	}
	for i, c := range []struct {
		dryRun       bool
		path, header string
		status       int
	}{
		{true, "/shared", "A: 1", 200}, {true, "/shared", "A: 1", 200}, {true, "/ask", "A: 1", 200},
		{true, "/local", "A: 1", 200}, {false, "/local", "A: 1", 200}, {false, "/local", "A: 1", 429}, {true, "/local", "A: 1", 200},
		{true, "/keys", token("read"), 200}, {true, "/keys", token("other"), 403}, {true, "/keys", "A: 1", 401},
		{true, "/secret", bearer(nil), 200}, {true, "/secret", bearer(nil) + "AAAA", 401},
	} {
		if status := r.statusAt(table, time.Now(), c.dryRun, c.path, c.header); status != c.status {
			t.Errorf("case %d, %s: got %d", i, c.path, status)
		}
	}
	r.origin.expectNoConnection()
}

func TestAGuardsFaultsNameTheCauseAndNoSecret(t *testing.T) {
	r := plainRig(t, "")
	r.write("users", "# staff\nalice:$apr1$hunter2\n")
	r.write("keys", "hunter2\n")
	short := func(filter string) string { return routeTo("/", "no://op", "filters = ['"+filter+"']") }
	for config, want := range map[string]string{
		short("RequestRateLimiter"):                             "replenishRate: this argument is missing",
		short("RequestRateLimiter=1,2,3"):                       "no request could pass",
		short("RequestRateLimiter=1,2,1,week"):                  "per: expected second, minute, hour, day",
		short("RequestRateLimiter=1,2000000000,1,day"):          "over 100 years",
		limited("/", oncePerDay+", key = 'header:'"):            "key: expected address, header:NAME",
		limited("/", oncePerDay+", keyResolver = '#{@byUser}'"): "choose with key",
		short("Jwt"):         "say where the keys are",
		short("Jwt=hunter2"): "issuer: to fetch keys from it, expected an http",
		short("Jwt=https://a.test,hunter2,hunter2"):                                                           "all of the short form",
		guarded("/", "Jwt", "secret = ''"):                                                                    "secret: it is empty",
		guarded("/", "Jwt", "secret = 'hunter2', audience = ''"):                                              "an item is empty",
		guarded("/", "Jwt", "secret = 'hunter2', issuer = ''"):                                                "issuer: it is empty",
		guarded("/", "Jwt", "secret = 'https://hunter2'"):                                                     "give it as jwksUri",
		guarded("/", "Jwt", "secret = '-----BEGIN hunter2'"):                                                  "give it as publicKey",
		guarded("/", "Jwt", "secret = 'hunter2', algorithms = 'none'"):                                        "choose from HS256, HS384, HS512",
		guarded("/", "Jwt", "secret = 'hunter2', publicKey = 'hunter2'"):                                      "only one of secret and publicKey",
		guarded("/", "Jwt", "secret = 'hunter2', headers.Host = 'sub'"):                                       "cannot write Host",
		guarded("/", "Jwt", "secret = 'hunter2!', secretEncoding = 'base64'"):                                 "not base64",
		guarded("/", "Jwt", "jwksUri = 'https://u:hunter2@a.test'"):                                           "without a user or password",
		guarded("/", "Jwt", "issuer = 'https://a.test', algorithms = 'HS256'"):                                "does not fit the key",
		guarded("/", "Jwt", `publicKey = "-----BEGIN PRIVATE KEY-----\nhunter22\n-----END PRIVATE KEY-----"`): "this is a private key",
		short("BasicAuth=alice:hunter2"):                                                                      "entry 1: the password is not a bcrypt hash",
		short("BasicAuth=hunter2"):                                                                            "expected name:hash",
		short("BasicAuth=a:$2y$31$" + strings.Repeat("a", 53)):                                                "from 4 to 15",
		short("BasicAuth=a:$2y$03$" + strings.Repeat("a", 53)):                                                "from 4 to 15",
		guarded("/", "BasicAuth", "file = 'users'"):                                                           "file: line 2: the password is not a bcrypt hash",
		guarded("/", "BasicAuth", "file = 'absent'"):                                                          "absent",
		short("ApiKey=X-Key,hunter2"):                                                                         "no short form",
		guarded("/", "ApiKey", "keys = ''"):                                                                   "give at least one",
		guarded("/", "ApiKey", "keys.a = ''"):                                                                 "the key is empty",
		guarded("/", "ApiKey", "keys = ['hunter2', 'hunter2']"):                                               "entry 2: an earlier entry has the same key",
		guarded("/", "ApiKey", "file = 'keys'"):                                                               "line 1: expected name:key",
		short("IpFilter"):                                                                                     "give the networks",
		short("IpFilter=10.0.0.0/33"):                                                                         `not "10.0.0.0/33"`,
		guarded("/", "IpFilter", "allow = '', deny = '::1'"):                                                  "an item is empty",
		short("ForwardAuth=lb://u:hunter2@auth"):                                                              "expected an http:// or https:// address",
		"redis.url = 'redis://u:hunter2/x@host'":                                                              "redis.url: expected redis://",
		"redis.url = 'redis://:hunter2@host/one'":                                                             "number of a database",
		"redis = { url = 'redis://host', password = 20260101 }":                                               "redis.password: expected text in quotes",
		"redis = { url = 'redis://host', ca_file = 'ca.pem' }":                                                "rediss://",
	} {
		parsed, faults := conf.Parse(r.folder+"/sluice.toml", []byte(config))
		if len(faults) == 0 {
			_, faults = router.Compile(parsed, r.vocabulary)
		}
		if got := faults.Error(); !strings.Contains(got, want) || strings.Contains(got, "hunter2") || strings.Contains(got, "20260101") {
			t.Errorf("%s\ngot  %s\nwant %s", config, got, want)
		}
	}
}
