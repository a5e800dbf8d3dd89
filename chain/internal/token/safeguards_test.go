package token

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"sluice/chain"
	"sluice/chain/internal/callout"
	"sluice/conf"
)

func TestKeysFromHTTPSNeverComeOverHTTP(t *testing.T) {
	var plainRequests atomic.Int32
	plain := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		plainRequests.Add(1)
		fmt.Fprint(w, `{"keys":[]}`)
	}))
	defer plain.Close()
	secure := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		own := "https://" + r.Host
		switch path := r.URL.Path; {
		case path == "/good/.well-known/openid-configuration":
			fmt.Fprintf(w, `{"issuer":"%s/good","jwks_uri":"%[1]s/keys"}`, own)
		case path == "/plain/.well-known/openid-configuration":
			fmt.Fprintf(w, `{"issuer":"%s/plain","jwks_uri":"%s"}`, own, plain.URL)
		case path == "/downgrade":
			http.Redirect(w, r, plain.URL, http.StatusFound)
		case strings.HasPrefix(path, "/hop"):
			http.Redirect(w, r, strings.TrimPrefix(path, "/hop"), http.StatusFound)
		case path == "/keys" && r.Referer() == "": // the address that redirected may have a secret in its query
			fmt.Fprint(w, `{"keys":[]}`)
		default:
			w.WriteHeader(http.StatusNotFound)
			fmt.Fprint(w, `{"keys":[]}`)
		}
	}))
	defer secure.Close()
	root := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})
	client := callout.Shared(new(chain.Setup), callout.Settings{TLS: conf.TLS{CA: string(root)}})

	for p, want := range map[provider]string{
		{issuer: secure.URL + "/good"}:                  "<nil>",
		{issuer: secure.URL + "/plain"}:                 "jwks_uri is not https",
		{address: secure.URL + "/downgrade"}:            "answered 302",
		{address: secure.URL + "/hop/hop/hop/keys"}:     "<nil>",
		{address: secure.URL + "/hop/hop/hop/hop/keys"}: "answered 302",
		{address: secure.URL + "/gone?key=secret"}:      "/gone answered 404",
	} {
		p.client = client
		if _, err := p.fetch(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s%s: got %v, want %s", p.issuer, p.address, err, want)
		}
	}
	if plainRequests.Load() != 0 {
		t.Error("keys were asked for without TLS")
	}
}

func verifierOf(ids ...string) *verifier {
	v := &verifier{algorithms: publicAlgorithms, cache: newCache()}
	for _, id := range ids {
		k, _ := publicKey(privateKey(id).Public())
		v.fixed = append(v.fixed, k)
	}
	return v
}

func TestAWellSignedTokenCanStillBeMalformed(t *testing.T) {
	sign := func(header map[string]any, claims jwt.MapClaims) string {
		token := jwt.NewWithClaims(jwt.SigningMethodEdDSA, claims)
		for name, value := range header {
			token.Header[name] = value
		}
		text, _ := token.SignedString(privateKey("a"))
		return text
	}
	plain := sign(nil, nil)
	last := len(plain) - 1
	for name, c := range map[string]struct {
		text string
		want error
	}{
		"an unknown header":    {sign(map[string]any{"new": 1}, nil), nil},
		"a critical header":    {sign(map[string]any{"new": 1, "crit": []string{"new"}}, nil), errMalformed},
		"a line break":         {plain[:last] + "\n" + plain[last:], errMalformed},
		"spare bits in base64": {plain[:last] + string(plain[last]+1), errMalformed},
		"nbf as text":          {sign(nil, jwt.MapClaims{"nbf": "1"}), errMalformed},
	} {
		if _, err := verifierOf("a").verify(new(chain.Exchange), []byte(c.text)); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestATokenIsTriedAgainstFewKeys(t *testing.T) {
	v := verifierOf("1", "2", "3", "4", "5", "6", "7", "8", "9")
	try := func(id string) error {
		_, err := v.verify(new(chain.Exchange), []byte(signedBy(id)))
		return err
	}
	if eighth, ninth := try("8"), try("9"); eighth != nil || !errors.Is(ninth, errSignature) {
		t.Errorf("got %v and %v", eighth, ninth)
	}
	v.fixed[0].id = "another"
	if err := try("1"); !errors.Is(err, errSignature) {
		t.Errorf("with the key of another id: %v", err)
	}
}

func TestJwtDeclaresItsParameterSecret(t *testing.T) {
	s := &chain.Setup{Args: conf.NewArgs(conf.Spec{Args: []conf.Arg{{Key: "secret", Value: "s"}, {Key: "query", Value: "t"}}})}
	if got := New(s).SecretParams; !slices.Equal(got, []string{"t"}) {
		t.Errorf("got %v", got)
	}
}

func TestAFilterTakesNoMoreKeysThanItWouldTry(t *testing.T) {
	der, _ := x509.MarshalPKIXPublicKey(privateKey("a").Public())
	public := string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
	for _, count := range []int{8, 9} {
		secrets, keys := &chain.Setup{Args: new(conf.Args)}, &chain.Setup{Args: new(conf.Args)}
		readSecrets(secrets, slices.Repeat([]string{"secret"}, count), false)
		readPEM(keys, "publicKey", strings.Repeat(public, count))
		if a, b := secrets.Finish(), keys.Finish(); len(a) != count-8 || len(b) != count-8 {
			t.Errorf("%d keys: got %v and %v", count, a, b)
		}
	}
}
