package auth

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"

	"sluice/chain"
	"sluice/chain/internal/caller"
)

// maxCredentials bounds a user's name and password together, in base64.
const maxCredentials = 2 << 10

type user struct {
	caller.Caller
	hash []byte
	cost int
	// verified is the salted digest of the credentials that bcrypt last accepted.
	verified atomic.Pointer[[sha256.Size]byte]
}

type users struct {
	byName map[string]*user
	nobody *user // stands in for an unknown name, and is as dear as the dearest
	salt   string
	faults
}

// Basic admits a request with the name and password of one of the users.
func Basic(s *chain.Setup) chain.Filter {
	accounts := tableAccounts(s, "users")
	for i, text := range caller.Filled(s, "users") {
		name, hash, _ := strings.Cut(text, ":")
		accounts = append(accounts, account{name, hash, "users", fmt.Sprint("entry ", i+1)})
	}
	known := sharedAccounts(s, "users", accounts, newUsers)
	known.report(s)
	challenge := caller.Realm(s, "Basic") + `, charset="UTF-8"`
	missing := caller.Challenge(http.StatusUnauthorized, "the request needs a user name and a password", challenge)
	wrong := caller.Challenge(http.StatusUnauthorized, "the user name or the password is wrong", challenge)

	filter := readUserHeader(s).guard(func(x *chain.Exchange) (*caller.Caller, error) {
		value, count := caller.Header(x, "Authorization")
		encoded := caller.CutScheme(value, "Basic")
		switch {
		case count > 1:
			return nil, caller.ErrRepeated
		case len(encoded) == 0:
			return nil, missing
		case len(encoded) > maxCredentials:
			return nil, wrong
		}
		salted, err := base64.StdEncoding.AppendDecode(append(x.Scratch(), known.salt...), encoded)
		name, password, found := bytes.Cut(salted[len(known.salt):], []byte(":"))
		if err != nil || !found {
			return nil, wrong
		}
		u, err := known.check(name, password, sha256.Sum256(salted), x.DryRun)
		if u != nil {
			return &u.Caller, nil
		} else if err != nil {
			return nil, err
		}
		return nil, wrong
	})
	filter.SecretArgs = []string{"users"}
	return filter
}

func newUsers(accounts []account) *users {
	all, dearest := &users{byName: make(map[string]*user, len(accounts)), salt: rand.Text()}, minCost
	for _, a := range accounts {
		cost, err := costOf(a.secret)
		switch {
		case a.name == "" || a.secret == "" || strings.Contains(a.name, ":"):
			all.add(a, "expected name:hash, as htpasswd -nB writes it")
		case err != nil:
			all.add(a, err.Error())
		case all.byName[a.name] != nil:
			all.add(a, "an earlier entry has the same name")
		}
		dearest = max(dearest, cost)
		all.byName[a.name] = &user{Caller: caller.Caller{Name: a.name, Digest: sha256.Sum256([]byte(a.name))}, hash: []byte(a.secret), cost: cost}
	}
	all.nobody = &user{hash: decoy(dearest), cost: dearest}
	return all
}

// check returns the user, or nil if the name or the password is wrong. Both take the same work.
func (all *users) check(name, password []byte, digest [sha256.Size]byte, dryRun bool) (*user, error) {
	u := all.byName[string(name)]
	if u == nil {
		u = all.nobody
	}
	if u.remembers(digest) {
		return u, nil
	}
	if !dryRun { // whose result must not depend on the load
		if err := hashers.enter(); err != nil {
			return nil, err
		}
		defer hashers.leave()
		if u.remembers(digest) { // a request just ahead had the same password
			return u, nil
		}
	}
	if !matches(u.hash, password, u.cost, all.nobody.cost) || u == all.nobody {
		return nil, nil
	}
	if !dryRun {
		u.verified.Store(new(digest))
	}
	return u, nil
}

func (u *user) remembers(digest [sha256.Size]byte) bool {
	verified := u.verified.Load()
	return verified != nil && subtle.ConstantTimeCompare(verified[:], digest[:]) == 1
}
