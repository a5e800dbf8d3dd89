package conf

import (
	"crypto/tls"
	"crypto/x509"
	"strings"
)

// ServerTLS is the TLS side of the listeners. It is off while Listen is empty.
type ServerTLS struct {
	Listen []string
	// Certificates are chosen by the name that a client asks for. The first is for all other names.
	Certificates []tls.Certificate
	// ClientCA, in PEM, verifies the clients' certificates. Without one, none is asked for.
	ClientCA           string
	ClientCertOptional bool
	HTTP2              bool
	// RedirectPort, unless 0, makes the plain listeners send clients to https at that port. It is -1
	// for the port of the first TLS listener.
	RedirectPort int
}

func (s *ServerTLS) decode(v value, plain []string) {
	v.table(func(key func(string) value) {
		listen, certificates := key("listen"), key("certificates")
		if s.Listen = listen.listenAddresses(plain); len(listen.items()) == 0 {
			v.failf(`give the addresses, as in listen = ":8443"`)
		}
		for _, item := range certificates.items() {
			item.table(func(key func(string) value) {
				if cert, private := key("cert_file"), key("key_file"); !cert.present() {
					item.failf("a certificate needs its cert_file")
				} else if pair, ok := keyPair(cert, private, new(TLS)); ok {
					s.Certificates = append(s.Certificates, pair)
				}
			})
		}
		if len(certificates.items()) == 0 {
			v.failf(`give at least one, as in certificates = [{ cert_file = "cert.pem", key_file = "key.pem" }]`)
		}
		clientCA, clientAuth, mode := key("client_ca_file"), key("client_auth"), "require"
		clientCA.certificates(&s.ClientCA)
		if clientAuth.oneOf(&mode, "require", "optional"); clientAuth.present() && !clientCA.present() {
			clientAuth.failf("name the client_ca_file that the clients' certificates are verified against")
		}
		s.ClientCertOptional, s.HTTP2 = mode == "optional", true
		key("http2").bool(&s.HTTP2)
		s.decodeRedirect(key("redirect"), key("redirect_port"), plain)
	})
}

func (s *ServerTLS) decodeRedirect(flag, port value, plain []string) {
	redirect := port.present()
	if flag.bool(&redirect); !redirect {
		return
	}
	s.RedirectPort = -1
	port.int(&s.RedirectPort, 1, 65535)
	if len(plain) == 0 {
		if !flag.present() {
			flag = port
		}
		flag.failf(`there is no plain listener to redirect from; add one, as in server.listen = ":80"`)
	}
}

// decodeUpstream reads the keys that [upstream] and a service share.
func (t *TLS) decodeUpstream(key func(string) value) {
	t.decode(key)
	key("tls_renegotiation").bool(&t.Renegotiate)
}

// decode reads the keys that a registry has too.
func (t *TLS) decode(key func(string) value) {
	key("ca_file").certificates(&t.CA)
	cert, private := key("cert_file"), key("key_file")
	if cert.present() {
		keyPair(cert, private, t)
	} else if private.present() {
		private.failf("a key needs its cert_file")
	}
	skip := key("insecure_skip_verify")
	if skip.bool(&t.SkipVerify); skip.present() && t.SkipVerify {
		skip.warnf("anyone on the way can pose as these upstreams; ca_file is the safe way to trust a private certificate")
	}
}

// keyPair reads a certificate and its key into texts. Without a key file, the first holds both.
func keyPair(cert, private value, texts *TLS) (tls.Certificate, bool) {
	var ok bool
	if texts.Cert, ok = cert.fileText(); !ok {
		return tls.Certificate{}, false
	}
	if texts.Key = texts.Cert; private.present() {
		if texts.Key, ok = private.fileText(); !ok {
			return tls.Certificate{}, false
		}
	}
	pair, err := tls.X509KeyPair([]byte(texts.Cert), []byte(texts.Key))
	switch {
	case err == nil:
	case strings.Contains(texts.Key, "ENCRYPTED"):
		cert.failf("the key is encrypted; write it out plainly with: openssl pkey -in OLD -out NEW")
	default:
		cert.failf("these are not a certificate and its key in PEM form: %s", strings.TrimPrefix(err.Error(), "tls: "))
	}
	return pair, err == nil
}

func (v value) certificates(target *string) {
	pem, ok := v.fileText()
	switch {
	case !ok:
	case x509.NewCertPool().AppendCertsFromPEM([]byte(pem)):
		*target = pem
	default:
		v.failf(`the file holds no certificate in PEM form ("-----BEGIN CERTIFICATE-----")`)
	}
}
