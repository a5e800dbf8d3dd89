package token

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"sluice/chain"
	"sluice/chain/internal/callout"
	"sluice/conf"
)

// source is everything that decides whether a signature is good, and so the key of a shared verifier.
type source struct {
	secrets, pem string
	inBase64     bool
	provider     provider
	refresh      time.Duration
	algorithms   string
}

// readVerifier reads the arguments about keys. It contacts nobody.
func readVerifier(s *chain.Setup, issuer string) *verifier {
	var from source
	var given []string
	v := &verifier{}

	var secrets []string
	for secret, more := s.Lookup("secret"); more; secret, more = s.Lookup("secret") {
		secrets = append(secrets, secret)
	}
	if len(secrets) > 0 {
		from.secrets, from.inBase64, given = fmt.Sprintf("%q", secrets), s.OneOf("secretEncoding", "text", "base64") == "base64", append(given, "secret")
		v.fixed = readSecrets(s, secrets, from.inBase64)
	}
	if text, inline := s.Lookup("publicKey"); inline {
		from.pem, v.fixed, given = text, readPEM(s, "publicKey", text), append(given, "publicKey")
	}
	if text, inFile := s.File("publicKeyFile"); inFile {
		from.pem, v.fixed, given = text, readPEM(s, "publicKeyFile", text), append(given, "publicKeyFile")
	}
	address, published := s.Lookup("jwksUri")
	if published {
		given = append(given, "jwksUri")
	}
	switch {
	case len(given) > 1:
		s.Failf("", "give only one of %s", strings.Join(given, " and "))
	case len(given) == 0 && issuer == "":
		s.Failf("", "say where the keys are, with one of secret, publicKey, publicKeyFile, jwksUri and issuer")
	case published:
		from.provider, from.refresh = readProvider(s, "jwksUri", address, provider{address: address})
	case len(given) == 0:
		from.provider, from.refresh = readProvider(s, "issuer", issuer, provider{issuer: issuer})
	}

	v.algorithms = readAlgorithms(s, v.fixed)
	from.algorithms = strings.Join(v.algorithms, " ")
	return chain.Shared(s, from, func() *verifier {
		if v.cache = newCache(); from.provider.client != nil {
			v.remote = newRemoteKeys(from.provider.fetch, from.refresh)
		}
		return v
	})
}

func readSecrets(s *chain.Setup, secrets []string, inBase64 bool) (keys []*key) {
	for _, secret := range secrets {
		if k, err := secretKey(secret, inBase64); err != nil {
			s.Failf("secret", "%v", err)
		} else {
			keys = append(keys, k)
		}
	}
	if len(keys) > maxTried {
		s.Failf("secret", "there can be at most %d", maxTried)
	}
	return keys
}

func readPEM(s *chain.Setup, arg, text string) []*key {
	keys, err := pemKeys(text)
	if err != nil {
		s.Failf(arg, "%v", err)
	} else if len(keys) > maxTried {
		s.Failf(arg, "there can be at most %d keys", maxTried)
	}
	return keys
}

func readProvider(s *chain.Setup, arg, address string, p provider) (provider, time.Duration) {
	if _, err := callout.ParseURL(address); err != nil {
		s.Failf(arg, "to fetch keys from it, %v", err)
	}
	// The settings for upstreams do not apply: a provider is rarely among them, and must be verified.
	p.client = callout.Shared(s, callout.Settings{TLS: callout.ReadTLS(s, conf.TLS{}), Proxied: true})
	refresh := s.Duration("refresh", 5*time.Minute, time.Second)
	if refresh < time.Second {
		s.Failf("refresh", "it must be at least 1s")
	}
	return p, refresh
}

// readAlgorithms returns those that the keys can do, or the chosen ones among them.
func readAlgorithms(s *chain.Setup, fixed []*key) []string {
	var possible []string
	for _, k := range fixed {
		possible = append(possible, k.algorithms...)
	}
	if len(fixed) == 0 {
		possible = publicAlgorithms
	}
	chosen := s.Names("algorithms")
	for i, name := range chosen {
		if at := slices.IndexFunc(possible, func(known string) bool { return strings.EqualFold(known, name) }); at >= 0 {
			chosen[i] = possible[at]
		} else {
			s.Failf("algorithms", "%q does not fit the key; choose from %s", name, strings.Join(slices.Compact(slices.Sorted(slices.Values(possible))), ", "))
		}
	}
	if len(chosen) == 0 {
		return possible
	}
	return chosen
}
