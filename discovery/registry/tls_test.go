package registry

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
)

func savePEM(t *testing.T, kind string, der []byte) string {
	path := filepath.Join(t.TempDir(), "saved.pem")
	if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// The stand-in's own certificate serves as the client's too.
func TestARegistryIsVerifiedAndShownTheClientCertificate(t *testing.T) {
	t.Parallel()
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if shown := r.TLS.PeerCertificates; len(shown) == 0 {
			say(w, "403")
		} else {
			say(w, apps("SHOP/"+shown[0].DNSNames[0]))
		}
	}))
	server.TLS, server.Config.ErrorLog = &tls.Config{ClientAuth: tls.RequestClientCert}, log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	der, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	cert, key := savePEM(t, "CERTIFICATE", server.Certificate().Raw), savePEM(t, "PRIVATE KEY", der)

	r := watch(t, "discovery.eureka = { urls = %q }", server.URL)
	r.expectError("certificate")
	r.configure("discovery.eureka = { urls = %q, ca_file = %q, server_name = 'other.test' }", server.URL, cert)
	r.expectError("not other.test")
	r.configure("discovery.eureka = { urls = %q, ca_file = %q }", server.URL, cert)
	r.expectError("403 Forbidden")
	r.configure("discovery.eureka = { urls = %q, ca_file = %q, cert_file = %q, key_file = %q }", server.URL, cert, cert, key)
	r.expect("shop " + server.Certificate().DNSNames[0] + ":80")
}
