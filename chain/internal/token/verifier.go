package token

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"sluice/chain"
	"sluice/chain/internal/caller"
)

const maxToken = 16 << 10

// What can be wrong with a token. The client is told.
var (
	errMalformed = errors.New("the token is malformed")
	errAlgorithm = errors.New("the algorithm of the token is not allowed")
	errSignature = errors.New("the signature of the token is not valid")
	errNoExpiry  = errors.New("the token has no expiry")
	errExpired   = errors.New("the token has expired")
	errEarly     = errors.New("the token is not valid yet")
	errIssuer    = errors.New("the token is from another issuer")
	errAudience  = errors.New("the token is for another audience")
)

// token is one whose signature was good.
type token struct {
	caller.Caller
	key                *key
	notBefore, expires float64 // in seconds since 1970; infinite if absent
}

// verifier checks signatures. The filters that trust the same keys share one, across reloads too.
type verifier struct {
	algorithms []string
	fixed      []*key
	remote     *remoteKeys // nil with fixed keys
	cache      *cache
}

var parser = jwt.NewParser(jwt.WithJSONNumber(), jwt.WithStrictDecoding())

func (v *verifier) verify(x *chain.Exchange, text []byte) (*token, error) {
	if len(text) > maxToken {
		return nil, errMalformed
	}
	keys := v.fixed
	if v.remote != nil && !x.DryRun {
		var err error
		if keys, err = v.remote.current(x.Start); err != nil {
			return nil, err
		}
	}
	if t := v.cache.get(text); t != nil && !t.key.retired.Load() {
		return t, nil
	}

	t, signed, err := parse(string(text), v.algorithms)
	if err != nil {
		return nil, err
	}
	if v.remote != nil && x.DryRun {
		caller.Remark(x, "a dry run fetches no keys, so the signature is not checked")
		return t, nil
	}
	if t.key = signed.by(keys); t.key == nil && v.remote != nil {
		t.key = signed.by(slices.DeleteFunc(slices.Clone(v.remote.again()), func(k *key) bool { return slices.Contains(keys, k) }))
	}
	if t.key == nil {
		return nil, errSignature
	}
	if now := seconds(x.Start); !x.DryRun && now < t.expires {
		v.cache.put(text, t, now)
	}
	return t, nil
}

func seconds(t time.Time) float64 { return float64(t.UnixMicro()) / 1e6 }

// signature is what a token offers as proof.
type signature struct {
	method        jwt.SigningMethod
	keyID, signed string
	bytes         []byte
}

// parse reads a token without believing it.
func parse(text string, algorithms []string) (*token, signature, error) {
	claims := jwt.MapClaims{}
	parsed, parts, err := parser.ParseUnverified(text, claims)
	switch {
	case errors.Is(err, jwt.ErrTokenUnverifiable), err == nil && !slices.Contains(algorithms, parsed.Method.Alg()):
		return nil, signature{}, errAlgorithm
	case err != nil, parsed.Header["crit"] != nil: // no extension is understood
		return nil, signature{}, errMalformed
	case strings.ContainsAny(text, "\r\n"): // base64 passes over them, which would give a token many spellings
		return nil, signature{}, errMalformed
	}
	s := signature{method: parsed.Method, signed: text[:strings.LastIndexByte(text, '.')]}
	s.keyID, _ = parsed.Header["kid"].(string)
	s.bytes, err = parser.DecodeSegment(parts[2])

	t := &token{Caller: caller.Caller{Claims: claims, Digest: sha256.Sum256([]byte(text))}}
	t.Name = string(caller.AppendClaim(nil, claims["sub"]))
	var goodStart, goodEnd bool
	t.notBefore, goodStart = instant(claims, "nbf", math.Inf(-1))
	t.expires, goodEnd = instant(claims, "exp", math.Inf(1))
	if err != nil || !goodStart || !goodEnd {
		return nil, signature{}, errMalformed
	}
	return t, s, nil
}

func instant(claims map[string]any, name string, absent float64) (float64, bool) {
	claim, present := claims[name]
	if !present {
		return absent, true
	}
	number, _ := claim.(json.Number)
	value, err := number.Float64()
	return value, err == nil
}

// maxTried bounds the keys that one token without a key id is tried against.
const maxTried = 8

// by returns the key that made the signature, or nil.
func (s signature) by(keys []*key) *key {
	tried := 0
	for _, k := range keys {
		if (s.keyID != "" && k.id != "" && k.id != s.keyID) || !slices.Contains(k.algorithms, s.method.Alg()) {
			continue
		}
		if s.method.Verify(s.signed, s.bytes, k.material) == nil {
			return k
		}
		if tried++; tried == maxTried {
			break
		}
	}
	return nil
}
