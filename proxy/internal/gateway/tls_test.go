package gateway

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/testcert"
)

func secureRig(t *testing.T, config string) *rig {
	t.Parallel()
	return newRig(t, variant{io: netio.Poll, front: true}, config)
}

func (r *rig) dial(ln int) *peer {
	socket, err := net.Dial("tcp", r.addresses[ln].String())
	r.must(err)
	r.Cleanup(func() { _ = socket.Close() })
	return r.newPeer(socket)
}

func (r *rig) writeCert(name string, cert *testcert.Cert) {
	r.write(name+".pem", cert.CertPEM)
	r.write(name+".key", cert.KeyPEM)
}

// reloadTLS reloads with the given lines in [server.tls], in place of the rig's own certificate.
func (r *rig) reloadTLS(lines string) {
	r.reload("#$SERVER\n[server]\nx_forwarded = false\n[server.tls]\nlisten = '127.0.0.1:0'\n" + lines + "\n$ROUTE")
}

func TestCertificatesAreChosenByNameAndReloaded(t *testing.T) {
	r := secureRig(t, "")
	ca := testcert.New(nil, "ca")
	shown := func(name string) *tls.Conn {
		p := r.dial(0)
		r.must(p.startTLS(&tls.Config{ServerName: name, InsecureSkipVerify: true}))
		return p.Conn.(*tls.Conn)
	}
	expect := func(name string, want *testcert.Cert) {
		t.Helper()
		if got := shown(name).ConnectionState().PeerCertificates[0]; !got.Equal(want.Leaf) {
			t.Errorf("%q was shown the certificate for %v", name, got.DNSNames)
		}
	}
	before, upstream := r.pooled()
	for range 2 {
		first, wild, exact := testcert.New(ca, "first.test"), testcert.New(ca, "*.b.test"), testcert.New(ca, "x.b.test")
		r.writeCert("first", first)
		r.writeCert("wild", wild)
		r.writeCert("exact", exact)
		r.reloadTLS(`certificates = [{ cert_file = "first.pem", key_file = "first.key" }, { cert_file = "wild.pem", key_file = "wild.key" },
			{ cert_file = "exact.pem", key_file = "exact.key" }]`)
		expect("X.b.test", exact)
		expect("y.b.test", wild)
		expect("first.test", first)
		expect("other.test", first)
		expect("", first)
		stillWorks(before, upstream)
		r.expectMetric(fmt.Sprintf(`sluice_tls_certificate_expiry_timestamp_seconds{position="2",name="*.b.test"} %d`, wild.Leaf.NotAfter.Unix()))
	}
}

func TestClientCertificates(t *testing.T) {
	r := secureRig(t, "")
	r.origin.serve(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "in") })
	ca := testcert.New(nil, "ca")
	r.writeCert("clients", ca)
	admitted := func(cert *testcert.Cert) bool {
		p, config := r.dial(0), &tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw"}
		if cert != nil {
			config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &cert.Certificate, nil }
		}
		r.must(p.startTLS(config))
		_, _ = io.WriteString(p, p.onWire("GET / HTTP/1.0\nHost: gw\n\n"))
		got, _ := p.rest()
		return strings.HasSuffix(got, "\r\n\r\nin")
	}
	for mode, anonymous := range map[string]bool{"require": false, "optional": true} {
		r.reloadTLS("certificates = [{ cert_file = 'gw.pem' }]\nclient_ca_file = 'clients.pem'\nclient_auth = '" + mode + "'")
		if !admitted(testcert.New(ca, "good")) || admitted(testcert.New(nil, "stranger")) || admitted(nil) != anonymous {
			t.Errorf("client_auth = %q admits the wrong clients", mode)
		}
	}
	r.expectMetric("sluice_client_handshakes_failed_total 3")
}

func TestUpstreamsAreShownAClientCertificate(t *testing.T) {
	t.Parallel()
	r, ca := plainRig(t, ""), testcert.New(nil, "ca")
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		_, _ = io.WriteString(w, request.TLS.PeerCertificates[0].Subject.CommonName)
	}))
	server.TLS = &tls.Config{ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: ca.Pool(), Certificates: []tls.Certificate{testcert.New(ca, "unlisted").Certificate}}
	server.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, 0)
	server.StartTLS()
	defer server.Close()
	r.writeCert("mine", testcert.New(ca, "gateway"))
	const pair, skip = "cert_file = 'mine.pem'\nkey_file = 'mine.key'\n", "insecure_skip_verify = true\n"
	for settings, want := range map[string]int{pair + skip: 200, pair: 502, skip: 502} {
		r.reload(fmt.Sprintf("[services.s]\ninstances = '%s'\n%s[[routes]]\nid = 'a'\nuri = 'lb://s'", server.URL, settings))
		if reply, body := r.client(get).reply(); reply.StatusCode != want || (want == 200 && body != "gateway") {
			t.Errorf("with %q: %s %s", settings, reply.Status, body)
		}
	}
}

func TestTheTLSPortRefusesPlainHTTPAndSilence(t *testing.T) {
	r := secureRig(t, "$SERVER header_timeout = '300ms'\n$ROUTE")
	if reply, body := r.dial(0).send(get).reply(); reply.StatusCode != http.StatusBadRequest || !strings.Contains(body, "https://") {
		t.Errorf("got %s %q", reply.Status, body)
	}
	r.dial(0).expectEnd()
	r.dial(0).send("\x16\x03\x01").expectEnd()
	r.origin.expectNoConnection()
}

func TestForwardingHeadersTellOfTLS(t *testing.T) {
	r := secureRig(t, "$SERVER x_forwarded = true\n$ROUTE")
	client := r.client("GET / HTTP/1.1\nHost: gw:443\n\n")
	upstream := r.origin.accept().expect("GET / HTTP/1.1\nHost: $UP\nX-Forwarded-For: 127.0.0.1\nX-Forwarded-Proto: https\nX-Forwarded-Host: gw\nX-Forwarded-Port: 443\n\n").send(ok)
	client.expect(ok)
	r.reload("$SERVER x_forwarded = ['port', 'For']\n$ROUTE filters = ['StripPrefix=1', 'AddRequestHeader=X-Forwarded-Host,own']")
	client.send("GET /a/b HTTP/1.1\nHost: gw\n\n")
	upstream.expect("GET /b HTTP/1.1\nHost: $UP\nX-Forwarded-Host: own\nX-Forwarded-For: 127.0.0.1\nX-Forwarded-Port: 443\n\n")
}

func TestPlainHTTPIsRedirected(t *testing.T) {
	const server = "$SERVER listen = '127.0.0.1:0'\ntrusted_proxies = '127.0.0.1'\n"
	r := secureRig(t, server+"tls.redirect = true\n$ROUTE")
	expect := func(request string, status int, location string) {
		t.Helper()
		if reply, _ := r.dial(0).send(request).reply(); reply.StatusCode != status || reply.Header.Get("Location") != location {
			t.Errorf("%q: %s to %q", request, reply.Status, reply.Header.Get("Location"))
		}
	}
	r.origin.serve(func(http.ResponseWriter, *http.Request) {})
	expect("GET /a%20b?q=1 HTTP/1.1\nHost: gw:80\n\n", 301, fmt.Sprintf("https://gw:%d/a%%20b?q=1", r.pipeline.TLSPort))
	r.reload(server + "tls.redirect_port = 443\n$ROUTE")
	expect("POST //x HTTP/1.1\nHost: [::1]\nContent-Length: 1\n\nx", 308, "https://[::1]//x")
	expect("GET /.well-known/acme-challenge/t HTTP/1.1\nHost: gw\n\n", 200, "")
	expect("GET / HTTP/1.1\nHost: gw\nX-Forwarded-Proto: https\n\n", 200, "")
}

const (
	proxyV1 = "PROXY TCP4 192.0.2.7 192.0.2.1 5000 443\r\n"
	proxyV2 = "\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x10\xc0\x00\x02\x07\xc0\x00\x02\x01\x13\x88\x01\xbb" + "\x04\x00\x01x"
)

// coalescing sends a prefix in one piece with the first write.
type coalescing struct {
	net.Conn
	prefix []byte
}

func (c *coalescing) Write(p []byte) (int, error) {
	_, err := c.Conn.Write(bytes.Join([][]byte{c.prefix, p}, nil))
	c.prefix = nil
	return len(p), err
}

func TestOnlyListedPeersSpeakThePROXYProtocol(t *testing.T) {
	const server = "$SERVER listen = '127.0.0.1:0'\nx_forwarded = ['for']\n"
	r := secureRig(t, server+"proxy_protocol = '127.0.0.0/8'\n$ROUTE")
	for _, header := range []string{proxyV1, proxyV2} {
		for ln := range 2 {
			client := r.dial(ln)
			if client.Conn = (&coalescing{client.socket, []byte(header)}); ln == 1 {
				client.Conn = tls.Client(client.Conn, &tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw"})
				client.in.Reset(client.Conn)
			}
			client.send("GET / HTTP/1.1\nHost: gw\nX-Forwarded-For: 10.0.0.1\n\n")
			r.origin.accept().expect("GET / HTTP/1.1\nHost: $UP\nX-Forwarded-For: 192.0.2.7\n\n").send(okClosed)
			client.expect(ok)
		}
	}
	r.dial(0).send(get).expectEnd()
	r.reload(server + "proxy_protocol = '10.0.0.0/8'\n$ROUTE")
	r.dial(0).send("PROXY TCP4 192.0.2.7 192.0.2.1 5000 443\n" + get).expectError(400)
	r.origin.expectNoConnection()
}
