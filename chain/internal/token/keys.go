package token

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
)

const minRSABits = 2048

var (
	hmacAlgorithms  = []string{"HS256", "HS384", "HS512"}
	rsaAlgorithms   = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}
	curveAlgorithms = map[int]string{256: "ES256", 384: "ES384", 521: "ES512"}
	// publicAlgorithms are those that a key set may bring.
	publicAlgorithms = slices.Concat(rsaAlgorithms, []string{"ES256", "ES384", "ES512", "EdDSA"})
)

// key checks signatures. What it is, and not what a token says, decides with which algorithms.
type key struct {
	id         string // empty fits any token
	material   any
	algorithms []string
	// retired is set when the key has left its set, and ends the trust in the tokens that it vouched for.
	retired atomic.Bool
}

func publicKey(material any) (*key, error) {
	k := &key{material: material}
	switch public := material.(type) {
	case *rsa.PublicKey:
		if public.N.BitLen() < minRSABits {
			return nil, fmt.Errorf("an RSA key needs at least %d bits, and this one has %d", minRSABits, public.N.BitLen())
		}
		k.algorithms = rsaAlgorithms
	case *ecdsa.PublicKey:
		if algorithm, known := curveAlgorithms[public.Params().BitSize]; known {
			k.algorithms = []string{algorithm}
		}
	case ed25519.PublicKey:
		k.algorithms = []string{"EdDSA"}
	}
	if k.algorithms == nil {
		return nil, errors.New("the key is none of RSA, P-256, P-384, P-521 and Ed25519")
	}
	return k, nil
}

// pemKeys reads every public key and certificate in a text.
func pemKeys(text string) (keys []*key, err error) {
	var unindented []byte
	for line := range strings.Lines(strings.ReplaceAll(text, `\n`, "\n")) { // as an environment variable may have it
		unindented = append(unindented, strings.TrimLeft(line, " \t")...)
	}
	for block, rest := pem.Decode(unindented); block != nil; block, rest = pem.Decode(rest) {
		material, err := pemMaterial(block)
		if err != nil {
			return nil, err
		}
		k, err := publicKey(material)
		if err != nil {
			return nil, err
		}
		keys = append(keys, k)
	}
	if len(keys) == 0 {
		return nil, errors.New(`expected a key in PEM form ("-----BEGIN PUBLIC KEY-----"), or a certificate`)
	}
	return keys, nil
}

func pemMaterial(block *pem.Block) (any, error) {
	switch {
	case strings.Contains(block.Type, "PRIVATE"):
		return nil, errors.New("this is a private key; give the public one, from openssl pkey -pubout")
	case block.Type == "RSA PUBLIC KEY":
		return x509.ParsePKCS1PublicKey(block.Bytes)
	case block.Type == "CERTIFICATE":
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		return certificate.PublicKey, nil
	}
	return x509.ParsePKIXPublicKey(block.Bytes)
}

// secretKey reads an HMAC secret. It refuses what is public, since anyone could sign with that.
func secretKey(secret string, inBase64 bool) (*key, error) {
	material := []byte(secret)
	switch {
	case strings.TrimSpace(secret) == "":
		return nil, errors.New("it is empty")
	case strings.Contains(secret, "-----BEGIN"):
		return nil, errors.New("this is a PEM key; give it as publicKey")
	case strings.HasPrefix(secret, "http://"), strings.HasPrefix(secret, "https://"):
		return nil, errors.New("this is an address; give it as jwksUri or issuer")
	case inBase64:
		var err error
		material, err = base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/", "=", "").Replace(secret))
		if err != nil || len(material) == 0 {
			return nil, errors.New("it is not base64")
		}
	}
	return &key{material: material, algorithms: hmacAlgorithms}, nil
}
