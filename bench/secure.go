//go:build linux

package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// protocol is what the load speaks to the proxy, by its name in ALPN. Upstream, all is plain HTTP/1.1.
type protocol string

const (
	plain    protocol = ""
	tlsHTTP1 protocol = "http/1.1"
	tlsHTTP2 protocol = "h2"
)

// cipher is the one that Go chooses on a processor with AES instructions. The peers are held to it.
const cipher = tls.TLS_AES_128_GCM_SHA256

func (c benchCase) url(address string) string {
	if c.protocol == plain {
		return "http://" + address + c.path
	}
	return "https://" + address + c.path
}

// issueCertificate writes the one certificate of all the proxies, with its key, and returns the file.
func (st *stage) issueCertificate() (string, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return "", err
	}
	template := &x509.Certificate{DNSNames: []string{st.hostHeader()}, NotAfter: time.Now().Add(24 * time.Hour)}
	template.Subject.CommonName, template.NotBefore = st.hostHeader(), time.Now().Add(-time.Hour)
	public, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(certErr, keyErr); err != nil {
		return "", err
	}
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: public}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	st.roots = x509.NewCertPool()
	st.roots.AppendCertsFromPEM(text)
	path := filepath.Join(st.dir, "certificate.pem")
	return path, os.WriteFile(path, text, 0o600)
}

// checkSecureReply also fails a proxy that has agreed on other terms than the rest.
func (st *stage) checkSecureReply(s *server) error {
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: st.roots, ServerName: st.hostHeader()}, ForceAttemptHTTP2: st.protocol == tlsHTTP2}
	defer transport.CloseIdleConnections()
	reply, err := (&http.Client{Transport: transport, Timeout: time.Minute}).Get(st.url(s.address))
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if reply.TLS.Version != tls.VersionTLS13 || reply.TLS.CipherSuite != cipher || (reply.ProtoMajor == 2) != (st.protocol == tlsHTTP2) {
		return fmt.Errorf("other terms than the rest: %s over %s with %s", reply.Proto, tls.VersionName(reply.TLS.Version), tls.CipherSuiteName(reply.TLS.CipherSuite))
	}
	return st.judge(reply, s)
}
