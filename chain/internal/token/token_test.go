package token

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"sluice/chain"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

func privateKey(id string) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(fmt.Appendf(nil, "%32s", id))
}

func signedBy(id string) string {
	t := jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.MapClaims{"sub": id})
	t.Header["kid"] = id
	text, _ := t.SignedString(privateKey(id))
	return text
}

// fakeProvider publishes keys by id, and takes a second over it.
type fakeProvider struct {
	*testing.T
	*verifier
	mu      sync.Mutex
	ids     []string // nil while it is down
	fetches int
}

const refresh = 5 * time.Minute

func withProvider(t *testing.T, test func(*fakeProvider)) {
	synctest.Test(t, func(t *testing.T) {
		p := &fakeProvider{T: t, ids: []string{"a"}}
		p.verifier = &verifier{algorithms: publicAlgorithms, cache: newCache(), remote: newRemoteKeys(p.fetch, refresh)}
		test(p)
		time.Sleep(fetchTimeout)
	})
}

func (p *fakeProvider) fetch() (keys []*key, err error) {
	time.Sleep(time.Second)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.fetches++; p.ids == nil {
		return nil, errors.New("down")
	}
	for _, id := range p.ids {
		k, _ := publicKey(privateKey(id).Public())
		k.id, keys = id, append(keys, k)
	}
	return keys, nil
}

func (p *fakeProvider) publish(ids ...string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ids = ids
}

func (p *fakeProvider) try(id string) (*token, error) {
	return p.verify(&chain.Exchange{Start: time.Now()}, []byte(signedBy(id)))
}

// expect checks how a token fares, how long that takes, and the fetches so far.
func (p *fakeProvider) expect(id, outcome string, wait time.Duration, fetches int) *token {
	p.Helper()
	start := time.Now()
	t, err := p.try(id)
	p.mu.Lock()
	defer p.mu.Unlock()
	if got := fmt.Sprint(err); !strings.Contains(got, outcome) || time.Since(start) != wait || p.fetches != fetches {
		p.Fatalf("key %s: %s after %v and %d fetches; want %s, %v, %d", id, got, time.Since(start), p.fetches, outcome, wait, fetches)
	}
	return t
}

const good, forged, unavailable = "<nil>", "signature", "no keys"

func TestACachedTokenEndsWithItsKey(t *testing.T) {
	withProvider(t, func(p *fakeProvider) {
		first := p.expect("a", good, time.Second, 1)
		p.publish("a", "b")
		p.expect("b", good, time.Second, 2)
		if p.expect("a", good, 0, 2) != first {
			p.Error("a fetch dropped the tokens of a key that stayed")
		}
		p.publish("b")
		time.Sleep(refresh)
		p.expect("b", good, 0, 2) // starts the refresh, and does not wait for it
		time.Sleep(2 * time.Second)
		p.expect("a", forged, time.Second, 4)

		p.publish("c")
		time.Sleep(2 * refresh) // after a quiet spell, not even one request gets by on the old keys
		p.expect("b", forged, 2*time.Second, 6)
	})
}

func TestUnknownKeysCauseBoundedFetches(t *testing.T) {
	withProvider(t, func(p *fakeProvider) {
		var clients sync.WaitGroup
		for range 20 {
			clients.Go(func() { _, _ = p.try("a") })
		}
		clients.Wait()
		p.expect("a", good, 0, 1)
		for end, i := time.Now().Add(time.Minute), 0; time.Now().Before(end); i++ {
			if _, err := p.try(fmt.Sprint(i)); !errors.Is(err, errSignature) {
				p.Fatal(err)
			}
			time.Sleep(300 * time.Millisecond)
		}
		if p.fetches < 12 || p.fetches > 1+3+12 {
			p.Errorf("%d fetches in a minute", p.fetches)
		}
	})
}

func TestKeysOutlastAnOutageByADay(t *testing.T) {
	withProvider(t, func(p *fakeProvider) {
		p.publish()
		for i := range 3 {
			p.expect("a", unavailable, time.Second, i+1)
		}
		p.expect("a", unavailable, time.Second, 4)
		p.expect("a", unavailable, 0, 4)
		p.publish("a")
		time.Sleep(fetchInterval)
		p.expect("a", good, time.Second, 5)

		p.publish()
		time.Sleep(time.Hour)
		p.expect("a", good, time.Second, 6)
		p.expect("a", good, 0, 6)
		time.Sleep(maxOutage)
		p.expect("a", unavailable, time.Second, 8)
	})
}

func TestTheCacheIsBounded(t *testing.T) {
	for _, length := range []int{20, 4000} {
		c, live := newCache(), &token{key: new(key), expires: 2}
		for i := range min(50_000, 30<<20/length) {
			text := fmt.Appendf(nil, "%*d", length, i)
			if c.put(text, live, 1); c.get(text) != live {
				t.Fatal("the latest token is missing")
			}
		}
		count, size := 0, 0
		for i := range c.shards {
			for text := range c.shards[i].byText {
				count, size = count+1, size+len(text)
			}
		}
		if count > 32768 || size > 16<<20 || (count < 32000 && size < 15<<20) {
			t.Errorf("%d tokens of %d bytes in all", count, size)
		}
	}
}

func TestAKeySetGivesOnlyPublicSigningKeys(t *testing.T) {
	const point = `"kty":"OKP","crv":"Ed25519","x":"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAE"`
	rsaKey := func(digits int) string { return `"kty":"RSA","e":"AQAB","n":"` + strings.Repeat("_", digits) + `"` }
	keys, err := parseKeySet([]byte(`{"keys":[7, {"kid":"secret","kty":"oct","k":"c2VjcmV0"}, {"kid":"odd","kty":"new"},
		{"kid":"enc","use":"enc",` + point + `}, {"kid":"wrap","key_ops":["wrapKey"],` + point + `}, {"kid":"mixed","alg":"HS256",` + point + `},
		{"kid":"short",` + rsaKey(172) + `}, {"kid":"pinned","alg":"PS256","x5c":["?"],` + rsaKey(344) + `}, {"kid":"plain",` + point + `}]}`))
	var got []string
	for _, k := range keys {
		got = append(got, fmt.Sprint(k.id, k.algorithms))
	}
	if err != nil || !slices.Equal(got, []string{"pinned[PS256]", "plain[EdDSA]"}) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, document := range []string{"<html>", "{}", `{"keys":[` + strings.Repeat("{},", maxKeys) + "{}]}"} {
		if _, err := parseKeySet([]byte(document)); err == nil {
			t.Errorf("%.20s passed for a key set", document)
		}
	}
}

func FuzzOnlyTheSignedTokenPasses(f *testing.F) {
	k, _ := publicKey(privateKey("a").Public())
	v, signed := &verifier{algorithms: k.algorithms, fixed: []*key{k}, cache: newCache()}, signedBy("a")
	for _, seed := range []string{signed, signedBy("b"), "e30.e30.", "eyJhbGciOiJub25lIn0.e30.", `{"keys":[{"kty":"EC","crv":"P-256","x":"AA","y":"AA"}]}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := v.verify(new(chain.Exchange), []byte(text)); (err == nil) != (text == signed) {
			t.Errorf("got %v", err)
		}
		_, _ = parseKeySet([]byte(text))
		_, _ = pemKeys(text)
	})
}

func TestAKeyThatChangesUnderItsIDIsRetired(t *testing.T) {
	keyOf := func(id, algorithm string) *key {
		return &key{id: "a", material: privateKey(id).Public(), algorithms: []string{algorithm}}
	}
	for name, fresh := range map[string]*key{"material": keyOf("b", "EdDSA"), "algorithm": keyOf("a", "other")} {
		old := keyOf("a", "EdDSA")
		if keys := succeed([]*key{old}, []*key{fresh}); keys[0] != fresh || !old.retired.Load() {
			t.Errorf("the old key outlasts a change of its %s", name)
		}
	}
}

func TestAPanicInAFetchIsAFailedFetch(t *testing.T) {
	remote := newRemoteKeys(func() ([]*key, error) { panic("bad key") }, refresh)
	if _, err := remote.current(time.Now()); !strings.Contains(fmt.Sprint(err), "panic: bad key") {
		t.Errorf("got %v", err)
	}
}
