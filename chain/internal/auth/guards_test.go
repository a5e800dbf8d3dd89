package auth

import (
	"encoding/base64"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"sluice/chain"
	"sluice/conf"
)

// build makes a filter of arguments that are written name=value.
func build(factory chain.Factory, args ...string) (chain.Filter, error) {
	var spec conf.Spec
	for _, arg := range args {
		key, value, _ := strings.Cut(arg, "=")
		spec.Args = append(spec.Args, conf.Arg{Key: key, Value: value})
	}
	s := &chain.Setup{Args: conf.NewArgs(spec)}
	filter := factory(s)
	return filter, s.Finish().Err()
}

func TestBasicAuthTakesOnlyItsSchemeAndBoundedCredentials(t *testing.T) {
	// A comparison that always succeeds leaves the other checks to refuse.
	compare = func(_, _ []byte) error { return nil }
	t.Cleanup(func() { compare = bcrypt.CompareHashAndPassword })
	filter, err := build(Basic, "users.ann="+string(decoy(minCost)))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		scheme, credentials string
		admitted            bool
	}{
		{"basic", "ann:" + strings.Repeat("p", 1532), true},
		{"Basic", "ann:" + strings.Repeat("p", 1533), false},
		{"Other", "ann:p", false},
		{"Basic", "unknown:p", false},
	} {
		var x chain.Exchange
		x.Request.Header.Add("Authorization", base64.StdEncoding.AppendEncode([]byte(c.scheme+" "), []byte(c.credentials)))
		if err := filter.Pre(&x); (err == nil) != c.admitted {
			t.Errorf("%s, %d bytes of %.8s: got %v", c.scheme, len(c.credentials), c.credentials, err)
		}
	}
}

func TestEachListOfUsersHasItsOwnSalt(t *testing.T) {
	if a, b := newUsers(nil).salt, newUsers(nil).salt; len(a) < 16 || a == b {
		t.Errorf("got the salts %q and %q", a, b)
	}
}

var coresAtStart = runtime.GOMAXPROCS(0) // -cpu changes it later

func TestBcryptRunsOnAQuarterOfTheCores(t *testing.T) {
	if got := cap(hashers.inside); got != max(coresAtStart/4, 1) {
		t.Errorf("%d of %d cores", got, coresAtStart)
	}
}

func TestAKeysDigestMustBeWhole(t *testing.T) {
	for _, digits := range []string{"", "00", strings.Repeat("z", 64)} {
		if _, err := build(APIKey, "keys.a=sha256:"+digits); err == nil || !strings.Contains(err.Error(), "64 hex digits") {
			t.Errorf("%q: got %v", digits, err)
		}
	}
}

func TestAKeyWithoutANameIsNamedByItsDigest(t *testing.T) {
	filter, err := build(APIKey, "keys=abc", "userHeader=X-App")
	if err != nil {
		t.Fatal(err)
	}
	var x chain.Exchange
	x.Request.Header.Add("X-API-Key", []byte("abc"))
	if err := filter.Pre(&x); err != nil || string(x.Request.Header.Get("X-App")) != "key-ba7816bf8f01" {
		t.Errorf("got %s, %v", x.Request.Header.Get("X-App"), err)
	}
}

func TestApiKeyDeclaresItsParameterSecret(t *testing.T) {
	if filter, err := build(APIKey, "keys=k", "query=app"); err != nil || !slices.Equal(filter.SecretParams, []string{"app"}) {
		t.Errorf("got %v, %v", filter.SecretParams, err)
	}
}

func TestNoFormOfAnAddressGetsPastDeny(t *testing.T) {
	filter, err := build(IPFilter, "deny=192.0.2.1, fe80::/10")
	if err != nil {
		t.Fatal(err)
	}
	for peer, admitted := range map[string]bool{"192.0.2.2:1": true, "[::ffff:192.0.2.1]:1": false, "[fe80::1%eth0]:1": false, "unknown": false} {
		var x chain.Exchange
		x.Peer, _ = netip.ParseAddrPort(peer)
		if err := filter.Pre(&x); (err == nil) != admitted {
			t.Errorf("%s: got %v", peer, err)
		}
	}
}
