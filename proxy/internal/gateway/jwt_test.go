package gateway

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	tokenSecret = "0123456789abcdef0123456789abcdef"
	withSecret  = "secret = '" + tokenSecret + "'"
)

type claims = map[string]any

// signToken makes a token that is good for an hour, unless the claims say otherwise. A nil claim is left out.
func signToken(algorithm string, key any, keyID string, own claims) string {
	all := jwt.MapClaims{"exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, own)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	token := jwt.NewWithClaims(jwt.GetSigningMethod(algorithm), all)
	if keyID != "" {
		token.Header["kid"] = keyID
	}
	text, err := token.SignedString(key)
	if err != nil {
		panic(err)
	}
	return text
}

func secretToken(own claims) string { return signToken("HS256", []byte(tokenSecret), "", own) }

func bearer(own claims) string { return "Authorization: Bearer " + secretToken(own) }

func bearing(path, token string) string { return getting(path, "Authorization: Bearer "+token) }

var rsaSigner = sync.OnceValue(func() *rsa.PrivateKey {
	key, _ := rsa.GenerateKey(rand.Reader, 2048)
	return key
})

func publicPEM(key crypto.Signer) string {
	der, _ := x509.MarshalPKIXPublicKey(key.Public())
	return string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
}

func TestJwtChecksEachClaim(t *testing.T) {
	r := plainRig(t, guarded("/", "Jwt", withSecret+", issuer = 'shop', audience = ['web', 'app'], scopes = 'read write', claims = { realm.roles = ['admin', 'owner'], verified = true, 'https://a.test/org' = '*' }")+
		guarded("/lenient", "Jwt", withSecret+", requireExpiry = false, clockSkew = '10m', realm = 'a \"b\"'"))
	client, now := r.client(""), time.Now().Unix()
	check := func(change claims, status int, text string) {
		t.Helper()
		all := claims{"iss": "shop", "aud": "app", "scope": "write x read", "realm": claims{"roles": []string{"a", "owner"}}, "verified": true, "https://a.test/org": 7}
		maps.Copy(all, change)
		for range 2 { // the second time from the cache
			client.send(getting("/", bearer(all))).expectReply(status, text)
		}
	}
	check(nil, 200, "")
	check(claims{"aud": []string{"x", "web"}, "scope": nil, "scp": []string{"read", "write"}, "nbf": now - 5}, 200, "")
	check(claims{"exp": now - 61}, 401, "expired")
	check(claims{"exp": 0}, 401, "expired")
	check(claims{"exp": nil}, 401, "no expiry")
	check(claims{"exp": "9999999999"}, 401, "malformed")
	check(claims{"nbf": now + 300}, 401, "not valid yet")
	check(claims{"padding": strings.Repeat("x", 13<<10)}, 401, "malformed")
	for _, wrong := range []any{nil, "shop2", "", []string{}} {
		check(claims{"iss": wrong}, 401, "issuer")
		check(claims{"aud": wrong}, 401, "audience")
		check(claims{"realm": claims{"roles": wrong}}, 403, "claim")
	}
	check(claims{"scope": "read writer"}, 403, "scope")
	check(claims{"verified": false}, 403, "claim")
	check(claims{"https://a.test/org": ""}, 403, "claim")

	client.send(get).expectReply(401, `"status":401`, "WWW-Authenticate", `Bearer realm="gateway"`).
		send(getting("/", bearer(claims{"iss": "shop", "aud": "app"}))).
		expectReply(403, "", "WWW-Authenticate", `Bearer realm="gateway", error="insufficient_scope", error_description="the token lacks a scope that is needed", scope="read write"`).
		send(getting("/lenient", bearer(claims{"exp": nil, "nbf": now + 300}))).expectReply(200, "").
		send(getting("/lenient", bearer(claims{"exp": now - 300}))).expectReply(200, "").
		send(getting("/lenient", bearer(claims{"exp": now - 900}))).
		expectReply(401, "", "WWW-Authenticate", `Bearer realm="a \"b\"", error="invalid_token", error_description="the token has expired"`)
}

func TestJwtAlgorithmsArePinnedToTheKey(t *testing.T) {
	curve, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	_, edwards, _ := ed25519.GenerateKey(rand.Reader)
	r := plainRig(t, "")
	r.write("keys.pem", "\ufeff"+strings.ReplaceAll(publicPEM(curve)+publicPEM(edwards), "\n", "\r\n"))
	r.reload(guarded("/rsa", "Jwt", "publicKey = '''"+publicPEM(rsaSigner())+"'''") + guarded("/file", "Jwt", "publicKeyFile = 'keys.pem'") +
		guarded("/ps", "Jwt", "algorithms = 'ps256', publicKey = '''"+publicPEM(rsaSigner())+"'''") +
		guarded("/secrets", "Jwt", "secretEncoding = 'base64', secret = ['b2xk', '"+base64.StdEncoding.EncodeToString([]byte(tokenSecret))+"']"))
	good := secretToken(nil)
	head, rest, _ := strings.Cut(good, ".")
	_, proof, _ := strings.Cut(rest, ".")
	client := r.client("")
	for token, passes := range map[string]string{
		signToken("RS256", rsaSigner(), "any", nil): "/rsa",
		signToken("PS256", rsaSigner(), "", nil):    "/rsa /ps",
		signToken("ES256", curve, "", nil):          "/file",
		signToken("EdDSA", edwards, "", nil):        "/file",
		signToken("HS512", []byte("old"), "", nil):  "/secrets",
		good: "/secrets",
		signToken("HS256", []byte(publicPEM(rsaSigner())), "", nil):                   "",
		signToken("none", jwt.UnsafeAllowNoneSignatureType, "", nil):                  "",
		head + "." + strings.Split(secretToken(claims{"a": 1}), ".")[1] + "." + proof: "",
		strings.TrimSuffix(good, proof):                                               "",
		good + ".x":                                                                   "",
	} {
		for _, path := range []string{"/rsa", "/ps", "/file", "/secrets"} {
			if client.send(bearing(path, token)); strings.Contains(passes, path) {
				client.expectReply(200, "")
			} else {
				client.expectError(401)
			}
		}
	}
}

func TestATokenThatOneSecretAdmitsIsUnknownToAnother(t *testing.T) {
	token := secretToken(nil)
	plainRig(t, guarded("/a", "Jwt", withSecret)+guarded("/b", "Jwt", "secret = 'another'")).
		client(bearing("/a", token)).expectReply(200, "").send(bearing("/b", token)).expectError(401)
}

func TestJwtFindsOneToken(t *testing.T) {
	token := secretToken(nil)
	plainRig(t, guarded("/", "Jwt", withSecret)+guarded("/more", "Jwt", withSecret+", tokenHeader = 'Token', cookie = 'jwt', query = 't'")).
		client(getting("/", "authorization: bEARER  "+token)).expectReply(200, "").
		send(getting("/?t="+token, "Authorization: "+token, "Cookie: jwt="+token)).expectError(401).
		send(getting("/", bearer(nil), "Authorization: Bearer unchecked")).expectError(400).
		send(getting("/more", "Token: "+token, "Cookie: jwt=stale")).expectReply(200, "").
		send(getting("/more", "Cookie: a=b; jwt="+token)).expectReply(200, "").
		send(getting("/more", "Cookie: jwt="+token+"; jwt=unchecked")).expectError(400).
		send(getting("/more?t="+token)).expectReply(200, "").
		send(getting("/more?t=unchecked", "Token: "+token)).expectError(400).
		send(getting("/more", bearer(nil))).expectError(401)
}

func TestJwtCopiesClaimsIntoHeaders(t *testing.T) {
	fullWire(t, "$ROUTE filters = [{ name = 'Jwt', args = { "+withSecret+", headers = { X-User = 'sub', X-Id = 'id', X-Roles = 'realm.roles', X-Realm = 'realm', X-None = 'none' } } }]", func(r *rig) {
		token := bearer(claims{"sub": "zoë\r\nX-Admin: 1", "id": json.Number("9007199254740993"), "realm": claims{"roles": []string{"a", "b"}}})
		client := r.client(getting("/", "X-None: forged", token, "X-User: forged"))
		r.origin.accept().expect(upstreamed(getting("/", token, "X-User: zoë%0D%0AX-Admin: 1", "X-Id: 9007199254740993", "X-Roles: a,b", `X-Realm: {"roles":["a","b"]}`))).send(ok)
		client.expect(ok)
	})
}

func TestJwtFollowsAnIssuersKeys(t *testing.T) {
	r := newRig(t, variant{io: "standard", tls: true}, "")
	var published atomic.Value
	var fetches atomic.Int32
	curve, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	point, _ := curve.PublicKey.Bytes()
	encode := base64.RawURLEncoding.EncodeToString
	published.Store(fmt.Sprintf(`{"kty":"RSA","kid":"old","use":"sig","alg":"RS256","e":"AQAB","n":%q}`, encode(rsaSigner().N.Bytes())))
	r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
		switch fetches.Add(1); request.URL.Path {
		case "/realm/.well-known/openid-configuration", "/other/.well-known/openid-configuration":
			fmt.Fprintf(w, `{"issuer":"%s/realm","jwks_uri":"%[1]s/keys"}`, r.origin.uri)
		case "/.well-known/oauth-authorization-server/oauth":
			fmt.Fprintf(w, `{"issuer":"%s/oauth","jwks_uri":"%[1]s/keys"}`, r.origin.uri)
		case "/keys":
			fmt.Fprintf(w, `{"keys":[%s]}`, published.Load())
		case "/huge":
			fmt.Fprintf(w, `{"keys":[%s]}%s`, published.Load(), strings.Repeat(" ", 1<<20))
		default:
			http.NotFound(w, request)
		}
	})
	config := guarded("/untrusted", "Jwt", "jwksUri = '$URI/keys'")
	for path, arg := range map[string]string{"/realm": "issuer", "/oauth": "issuer", "/other": "issuer", "/keys": "jwksUri", "/huge": "jwksUri"} {
		config += guarded(path, "Jwt", "caFile = 'ca.pem', "+arg+" = '$URI"+path+"'")
	}
	if r.reload(config); fetches.Load() != 0 {
		t.Fatal("loading the configuration made a request")
	}
	issued := claims{"iss": r.origin.uri + "/realm"}
	old := signToken("RS256", rsaSigner(), "old", issued)
	client := r.client(bearing("/realm", old)).expectReply(200, "").send(bearing("/keys", old)).expectReply(200, "").
		send(bearing("/keys", signToken("RS512", rsaSigner(), "old", issued))).expectError(401).
		send(bearing("/oauth", old)).expectReply(401, "another issuer")
	for _, path := range []string{"/other", "/huge", "/untrusted"} {
		client.send(bearing(path, old)).expectReply(503, "", "Retry-After", "5")
	}

	before := fetches.Load()
	r.reload(config)
	if client.send(bearing("/realm", old)).expectReply(200, ""); fetches.Load() != before {
		t.Error("a reload dropped the keys")
	}
	published.Store(fmt.Sprintf(`{"kty":"EC","kid":"new","crv":"P-256","x":%q,"y":%q}`, encode(point[1:33]), encode(point[33:])))
	client.send(bearing("/realm", signToken("ES256", curve, "new", issued))).expectReply(200, "").send(bearing("/realm", old)).expectError(401)
}
