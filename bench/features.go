//go:build linux

package main

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// issueToken signs the load's token with RS256, as identity providers do, and returns the public key's file.
func (st *stage) issueToken() (string, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return "", err
	}
	encode := base64.RawURLEncoding.EncodeToString
	claims := fmt.Appendf(nil, `{"iss":"https://login.bench.test","aud":"bench","sub":"alice","scope":"read write","exp":%d}`, time.Now().Add(24*time.Hour).Unix())
	signed := encode([]byte(`{"alg":"RS256","typ":"JWT"}`)) + "." + encode(claims)
	digest := sha256.Sum256([]byte(signed))
	signature, err := rsa.SignPKCS1v15(nil, key, crypto.SHA256, digest[:])
	if err != nil {
		return "", err
	}
	st.token = signed + "." + encode(signature)
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	if err != nil {
		return "", err
	}
	path := filepath.Join(st.dir, "issuer.pem")
	return path, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public}), 0o644)
}

// checkGuard makes sure that the token is what lets the load in.
func (st *stage) checkGuard(s *server) error {
	reply, err := (&http.Client{Timeout: time.Minute}).Get(st.url(s.address))
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusUnauthorized {
		return fmt.Errorf("a request without the token got %s", reply.Status)
	}
	return nil
}

// checkLog waits for a line for each request, so that dropping lines cannot pass for speed, and empties the file.
func (s *server) checkLog(requests int64) error {
	path := filepath.Join(s.settings.Dir, "access.log")
	for deadline := time.Now().Add(5 * time.Second); ; {
		time.Sleep(300 * time.Millisecond) // a line may wait a quarter of a second
		text, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		lines := int64(bytes.Count(text, []byte("\n")))
		if lines >= requests {
			return os.Truncate(path, 0)
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%d lines in the access log for %d requests", lines, requests)
		}
	}
}
