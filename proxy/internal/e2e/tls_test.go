//go:build linux

package e2e

import (
	"crypto/tls"
	"fmt"
	"path/filepath"
	"testing"

	"sluice/proxy/internal/testcert"
)

// runTLS serves the upstream with cert.pem and key.pem, which renew writes anew.
func runTLS(t *testing.T, uri string) (p *process, folder string, renew func() *testcert.Cert) {
	folder = t.TempDir()
	renew = func() *testcert.Cert {
		cert := testcert.New(nil, "127.0.0.1")
		save(t, filepath.Join(folder, "key.pem"), cert.KeyPEM)
		save(t, filepath.Join(folder, "cert.pem"), cert.CertPEM)
		return cert
	}
	renew()
	p = run(t, save(t, filepath.Join(folder, "sluice.toml"),
		config(uri, "tls = { listen = '127.0.0.1:0', redirect = true, certificates = [{ cert_file = 'cert.pem', key_file = 'key.pem' }] }")))
	return p, folder, renew
}

func (p *process) tlsAddress() string {
	return p.awaitOutput(`msg=listening address=(\S+) tls=true`)[1]
}

func TestARenewedCertificateIsServedWithoutASignal(t *testing.T) {
	t.Parallel()
	p, folder, renew := runTLS(t, "no://op")
	shows := func(cert *testcert.Cert) bool {
		conn, err := tls.Dial("tcp", p.tlsAddress(), &tls.Config{RootCAs: cert.Pool()})
		return err == nil && conn.Close() == nil
	}
	var cert *testcert.Cert
	for i := range 2 {
		cert = renew()
		eventually(t, fmt.Sprint("renewal ", i, " is live"), func() bool { return shows(cert) })
	}
	save(t, filepath.Join(folder, "key.pem"), testcert.New(nil, "other").KeyPEM)
	p.awaitOutput("private key does not match")
	if p.expectMetric("sluice_config_last_reload_successful 0"); !shows(cert) {
		t.Error("half a renewal took the old certificate away")
	}
}
