// Package token holds the Jwt filter.
package token

import (
	"cmp"
	"net/http"
	"strings"

	"sluice/chain"
	"sluice/chain/internal/caller"
)

type filter struct {
	*verifier
	policy
	caller.Reserved
	copied []copiedClaim

	header, cookie, param string // where a token may be
	bare                  bool   // the header may lack "Bearer"

	missing  error
	refusals map[error]error // by what was wrong
}

type copiedClaim struct{ header, claim string }

// New makes the Jwt filter.
func New(s *chain.Setup) chain.Filter {
	issuer, named := s.Lookup("issuer")
	if caller.Surplus(s, "issuer") {
		s.Failf("issuer", `it takes one value, and is all of the short form; write { name = "Jwt", args = { ... } }`)
	} else if named && issuer == "" {
		s.Failf("issuer", "it is empty")
	}
	f := &filter{verifier: readVerifier(s, issuer), policy: readPolicy(s, issuer)}
	for _, arg := range s.Table("headers") {
		if f.copied = append(f.copied, copiedClaim{f.Reserve(s, "headers", arg.Key), arg.Value}); arg.Value == "" {
			s.Failf("headers", "name the claim for %s", arg.Key)
		}
	}
	f.header, f.cookie, f.param = s.CheckHeaderName("tokenHeader", s.StringOr("tokenHeader", "Authorization")), s.StringOr("cookie", ""), s.StringOr("query", "")
	f.bare = !strings.EqualFold(f.header, "Authorization")
	f.prepareRefusals(caller.Realm(s, "Bearer"))
	return chain.Filter{Guard: chain.GuardCredentials, SecretArgs: []string{"secrets"}, SecretParams: caller.SecretParams(f.param), Pre: f.admit, Skipped: f.Clear}
}

// prepareRefusals words the challenges as RFC 6750 does.
func (f *filter) prepareRefusals(challenge string) {
	f.missing, f.refusals = caller.Challenge(http.StatusUnauthorized, "the request needs a bearer token", challenge), map[error]error{}
	prepare := func(status int, code, more string, causes ...error) {
		for _, cause := range causes {
			f.refusals[cause] = caller.Challenge(status, cause.Error(), challenge+`, error="`+code+`", error_description=`+caller.Quote(cause.Error())+more)
		}
	}
	prepare(http.StatusUnauthorized, "invalid_token", "", errMalformed, errAlgorithm, errSignature, errNoExpiry, errExpired, errEarly, errIssuer, errAudience)
	prepare(http.StatusForbidden, "insufficient_scope", ", scope="+caller.Quote(strings.Join(f.scopes, " ")), errScope)
	prepare(http.StatusForbidden, "insufficient_scope", "", errClaim)
}

func (f *filter) admit(x *chain.Exchange) error {
	text, count := f.find(x)
	f.Clear(x) // only now, since a claim may take the place of the token
	if count > 1 {
		return caller.ErrRepeated
	} else if len(text) == 0 {
		return f.missing
	}
	t, err := f.verify(x, text)
	if err == nil {
		err = f.check(x, t)
	}
	if err != nil {
		return cmp.Or(f.refusals[err], err)
	}
	t.Admit(x)
	for _, c := range f.copied {
		if value := caller.AppendClaim(x.Scratch(), t.Claim(c.claim)); len(value) > 0 {
			x.Request.Header.Set(c.header, x.Keep(value)) // Keep grows the scratch space for a long claim
		}
	}
	return nil
}

// find returns the token, and how many there are. A browser sends its cookie unasked, so that counts last.
func (f *filter) find(x *chain.Exchange) (text []byte, count int) {
	value, count := caller.Header(x, f.header)
	if text = caller.CutScheme(value, "Bearer"); text == nil && f.bare {
		text = value
	}
	if count == 1 && len(text) == 0 {
		count = 0
	}
	if f.param != "" {
		if inQuery, more := caller.Param(x, f.param); more > 0 {
			text, count = inQuery, count+more
		}
	}
	if count == 0 && f.cookie != "" {
		return caller.Cookie(x, f.cookie)
	}
	return text, count
}
