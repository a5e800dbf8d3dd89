package token

import (
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"sluice/chain"
	"sluice/chain/internal/caller"
)

// A good token that lacks a right.
var (
	errScope = errors.New("the token lacks a scope that is needed")
	errClaim = errors.New("the token lacks a claim that is needed")
)

// defaultSkew is the leeway for an issuer whose clock differs from ours. It is Spring Security's.
const defaultSkew = time.Minute

// policy is what one filter asks of a token besides its signature. It is checked on every request.
type policy struct {
	issuer        string
	audiences     []string // any of them
	scopes        []string // all of them
	claims        []wantedClaim
	skew          float64 // seconds
	requireExpiry bool
}

type wantedClaim struct {
	name   string
	values []string // any of them; "*" takes whatever is not empty
}

func readPolicy(s *chain.Setup, issuer string) policy {
	p := policy{
		issuer: issuer, audiences: caller.Filled(s, "audiences"),
		skew: s.Duration("clockSkew", defaultSkew, time.Second).Seconds(), requireExpiry: s.Bool("requireExpiry", true),
	}
	for _, text := range caller.Filled(s, "scopes") {
		p.scopes = append(p.scopes, strings.Fields(s.HeaderValue("scopes", text))...)
	}
	for _, arg := range s.Table("claims") {
		at := slices.IndexFunc(p.claims, func(c wantedClaim) bool { return c.name == arg.Key })
		if at < 0 {
			at, p.claims = len(p.claims), append(p.claims, wantedClaim{name: arg.Key})
		}
		if p.claims[at].values = append(p.claims[at].values, arg.Value); arg.Value == "" {
			s.Failf("claims", `the value for %q is empty; "*" takes any`, arg.Key)
		}
	}
	return p
}

func (p *policy) check(x *chain.Exchange, t *token) error {
	switch now := seconds(x.Start); {
	case p.requireExpiry && math.IsInf(t.expires, 1):
		return errNoExpiry
	case now >= t.expires+p.skew:
		return errExpired
	case now < t.notBefore-p.skew:
		return errEarly
	}
	if p.issuer != "" {
		if issuer, _ := t.Claims["iss"].(string); issuer != p.issuer {
			return errIssuer
		}
	}
	if len(p.audiences) > 0 && !holdsOneOf(x, t.Claims["aud"], p.audiences) {
		return errAudience
	}
	for _, scope := range p.scopes {
		if !grants(t.Claims["scope"], scope) && !grants(t.Claims["scp"], scope) {
			return errScope
		}
	}
	for _, wanted := range p.claims {
		if !holdsOneOf(x, t.Claim(wanted.name), wanted.values) {
			return errClaim
		}
	}
	return nil
}

// holdsOneOf reports whether a claim, or an item of it, is one of the values.
func holdsOneOf(x *chain.Exchange, claim any, values []string) bool {
	if items, isList := claim.([]any); isList {
		return slices.ContainsFunc(items, func(item any) bool { return holdsOneOf(x, item, values) })
	}
	text := caller.AppendClaim(x.Scratch(), claim)
	return len(text) > 0 && slices.ContainsFunc(values, func(value string) bool { return value == "*" || value == string(text) })
}

// grants reads scopes as providers write them: in one string with spaces, or as a list.
func grants(claim any, scope string) bool {
	switch scopes := claim.(type) {
	case string:
		for granted := range strings.SplitSeq(scopes, " ") {
			if granted == scope {
				return true
			}
		}
	case []any:
		return slices.ContainsFunc(scopes, func(item any) bool { return item == scope })
	}
	return false
}
