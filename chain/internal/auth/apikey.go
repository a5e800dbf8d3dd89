package auth

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"strings"

	"sluice/chain"
	"sluice/chain/internal/caller"
)

// keyring finds callers by the digests of their keys, so the time of a lookup says nothing of a key.
type keyring struct {
	callers map[[sha256.Size]byte]*caller.Caller
	faults
}

// APIKey admits a request that has one of the keys.
func APIKey(s *chain.Setup) chain.Filter {
	accounts := tableAccounts(s, "keys")
	for i, key := range s.Names("keys") {
		accounts = append(accounts, account{secret: key, arg: "keys", place: fmt.Sprint("entry ", i+1)})
	}
	if caller.Surplus(s, "keys") {
		// In ApiKey=X-Key,secret the header's name would become a key.
		s.Failf("keys", `there is no short form; write { name = "ApiKey", args = { keys = [...] } }`)
	}
	keys := sharedAccounts(s, "keys", accounts, newKeyring)
	keys.report(s)
	header, param := s.CheckHeaderName("header", s.StringOr("header", "X-API-Key")), s.StringOr("query", "")
	challenge := caller.Realm(s, "ApiKey")
	missing := caller.Challenge(http.StatusUnauthorized, "the request needs a key in "+header, challenge)
	wrong := caller.Challenge(http.StatusUnauthorized, "the API key is not valid", challenge)

	filter := readUserHeader(s).guard(func(x *chain.Exchange) (*caller.Caller, error) {
		key, count := caller.Header(x, header)
		if param != "" {
			if inQuery, more := caller.Param(x, param); more > 0 {
				key, count = inQuery, count+more
			}
		}
		if count > 1 {
			return nil, caller.ErrRepeated
		} else if len(key) == 0 {
			return nil, missing
		}
		if c := keys.callers[sha256.Sum256(key)]; c != nil {
			return c, nil
		}
		return nil, wrong
	})
	filter.SecretParams = caller.SecretParams(param)
	filter.SecretArgs = []string{"keys"}
	return filter
}

func newKeyring(accounts []account) *keyring {
	k := &keyring{callers: make(map[[sha256.Size]byte]*caller.Caller, len(accounts))}
	for _, a := range accounts {
		digest := sha256.Sum256([]byte(a.secret))
		if text, hashed := strings.CutPrefix(a.secret, "sha256:"); hashed {
			raw, err := hex.DecodeString(text)
			if copy(digest[:], raw); err != nil || len(raw) != sha256.Size {
				k.add(a, "expected 64 hex digits after sha256:")
			}
		}
		switch {
		case a.arg == "file" && (a.name == "" || a.name == "sha256" || a.secret == ""):
			k.add(a, "expected name:key")
		case a.secret == "":
			k.add(a, "the key is empty")
		case k.callers[digest] != nil:
			k.add(a, "an earlier entry has the same key")
		case a.name == "":
			a.name = "key-" + hex.EncodeToString(digest[:6])
		}
		k.callers[digest] = &caller.Caller{Name: a.name, Digest: digest}
	}
	return k
}
