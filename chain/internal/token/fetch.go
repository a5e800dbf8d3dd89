package token

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/MicahParks/jwkset"

	"sluice/chain/internal/callout"
)

const (
	fetchTimeout = 5 * time.Second // for discovery and the key set together
	maxDocument  = 1 << 20
	maxKeys      = 100
	maxRedirects = 3
)

// provider is where a key set comes from: its address, or else an issuer that tells the address.
type provider struct {
	client          *callout.Client
	address, issuer string
}

func (p provider) fetch() ([]*key, error) {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	address := p.address
	if address == "" {
		var err error
		if address, err = p.discover(ctx); err != nil {
			return nil, err
		}
	}
	document, err := p.get(ctx, address)
	if err != nil {
		return nil, err
	}
	return parseKeySet(document)
}

// discover asks where OpenID Connect keeps an issuer's metadata, and then where OAuth (RFC 8414) does.
func (p provider) discover(ctx context.Context) (string, error) {
	issuer, err := url.Parse(strings.TrimSuffix(p.issuer, "/"))
	if err != nil {
		return "", err
	}
	document, err := p.get(ctx, issuer.String()+"/.well-known/openid-configuration")
	if err != nil {
		var oauthErr error
		if document, oauthErr = p.get(ctx, issuer.Scheme+"://"+issuer.Host+"/.well-known/oauth-authorization-server"+issuer.EscapedPath()); oauthErr != nil {
			return "", err
		}
	}
	var metadata struct {
		Issuer string `json:"issuer"`
		Keys   string `json:"jwks_uri"`
	}
	switch err := json.Unmarshal(document, &metadata); {
	case err != nil || metadata.Keys == "":
		return "", errors.New("the issuer's metadata is not JSON with a jwks_uri")
	case metadata.Issuer != p.issuer:
		return "", fmt.Errorf("the issuer calls itself %.200q, and not %q", metadata.Issuer, p.issuer)
	case issuer.Scheme == "https" && !strings.HasPrefix(metadata.Keys, "https://"):
		return "", errors.New("the issuer's jwks_uri is not https")
	}
	return metadata.Keys, nil
}

func (p provider) get(ctx context.Context, address string) ([]byte, error) {
	u, err := callout.ParseURL(address)
	if err != nil {
		return nil, err
	}
	place := u.Host + u.Path // without the query, which may hold a secret
	client := http.Client{Transport: p.client, CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
		if len(earlier) > maxRedirects || (earlier[len(earlier)-1].URL.Scheme == "https" && next.URL.Scheme != "https") {
			return http.ErrUseLastResponse
		}
		next.Header.Del("Referer")
		return nil
	}}
	reply, err := client.Do((&http.Request{Method: http.MethodGet, URL: u, Header: http.Header{"Accept": {"application/json, application/jwk-set+json"}}}).WithContext(ctx))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", place, errors.Unwrap(err))
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %d", place, reply.StatusCode)
	}
	document, err := io.ReadAll(io.LimitReader(reply.Body, maxDocument+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", place, err)
	case len(document) > maxDocument:
		return nil, fmt.Errorf("%s sent more than 1 MB", place)
	}
	return bytes.TrimPrefix(document, []byte("\ufeff")), nil
}

// parseKeySet returns the public signing keys of a JWK set, and passes over all others. A set
// without any is no error: that is how a provider withdraws its last key.
func parseKeySet(document []byte) ([]*key, error) {
	var set struct{ Keys []json.RawMessage }
	if err := json.Unmarshal(document, &set); err != nil || set.Keys == nil {
		return nil, errors.New(`the key set is not JSON with a list of "keys"`)
	}
	if len(set.Keys) > maxKeys {
		return nil, fmt.Errorf("the key set has more than %d keys", maxKeys)
	}
	keys := []*key{}
	for _, raw := range set.Keys {
		if k := parseKey(raw); k != nil {
			keys = append(keys, k)
		}
	}
	return keys, nil
}

func parseKey(raw []byte) *key {
	var fields jwkset.JWKMarshal
	if json.Unmarshal(raw, &fields) != nil || (fields.USE != "" && fields.USE != jwkset.UseSig) ||
		(len(fields.KEYOPS) > 0 && !slices.Contains(fields.KEYOPS, jwkset.KeyOpsVerify)) {
		return nil
	}
	bare := jwkset.JWKMarshal{KTY: fields.KTY, CRV: fields.CRV, X: fields.X, Y: fields.Y, N: fields.N, E: fields.E}
	parsed, err := jwkset.NewJWKFromMarshal(bare, jwkset.JWKMarshalOptions{}, jwkset.JWKValidateOptions{SkipAll: true})
	if err != nil {
		return nil
	}
	k, err := publicKey(parsed.Key())
	if err != nil {
		return nil
	}
	if algorithm := string(fields.ALG); algorithm != "" {
		if !slices.Contains(k.algorithms, algorithm) {
			return nil
		}
		k.algorithms = []string{algorithm}
	}
	k.id = fields.KID
	return k
}
