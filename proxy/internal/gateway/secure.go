package gateway

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"strings"
	"sync"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/netio"
)

// nextTLS returns the TLS configuration for the snapshot that follows s.
func (s *snapshot) nextTLS(settings *conf.ServerTLS) *tls.Config {
	// Listeners last until a restart, so they need certificates even once the file has none.
	if len(settings.Certificates) == 0 || (s.tls != nil && &s.tls.Certificates[0] == &settings.Certificates[0]) {
		return s.tls
	}
	config := &tls.Config{
		Certificates:   settings.Certificates,
		GetCertificate: byExactName(settings.Certificates),
		MinVersion:     tls.VersionTLS12,
		NextProtos:     []string{"http/1.1"},
		// Small records would cost a system call each.
		DynamicRecordSizingDisabled: true,
	}
	if settings.HTTP2 {
		config.NextProtos = []string{"h2", "http/1.1"}
	}
	if settings.ClientCA != "" {
		config.ClientCAs, config.ClientAuth = x509.NewCertPool(), tls.RequireAndVerifyClientCert
		config.ClientCAs.AppendCertsFromPEM([]byte(settings.ClientCA))
		if settings.ClientCertOptional {
			config.ClientAuth = tls.VerifyClientCertIfGiven
		}
	}
	return config
}

// byExactName lets a certificate for the very name beat an earlier wildcard. For other names it
// leaves the choice to crypto/tls, which takes the first that fits, or else the first.
func byExactName(certificates []tls.Certificate) func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	named := map[string][]*tls.Certificate{}
	for i := range certificates {
		for _, name := range certificates[i].Leaf.DNSNames {
			named[strings.ToLower(name)] = append(named[strings.ToLower(name)], &certificates[i])
		}
	}
	return func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		for _, certificate := range named[strings.ToLower(hello.ServerName)] {
			if hello.SupportsCertificate(certificate) == nil {
				return certificate, nil
			}
		}
		return nil, nil
	}
}

// secureConn is a client's connection with TLS on it.
//
// It asks the socket whether there is something to read. That is right whenever a session asks,
// since it does so only after a Read has found TLS without a whole record.
type secureConn struct {
	netio.Conn
	tls       *tls.Conn
	state     tls.ConnectionState
	transport transport
}

// transport is the socket as TLS sees it.
type transport struct {
	netio.Conn
	early []byte // read along with a PROXY header
	// overload is nil unless the connection speaks HTTP/2.
	overload *overloadGuard

	closing sync.Once
	closed  chan struct{}
}

func (t *transport) Read(p []byte) (int, error) {
	if len(t.early) > 0 {
		n := copy(p, t.early)
		t.early = t.early[n:]
		return n, nil
	}
	n, err := t.Conn.Read(p)
	if t.overload != nil {
		t.overload.paceHTTP2(n)
	}
	return n, err
}

// SetWriteDeadline does nothing. TLS sets one in the past as it closes, which would drop what the
// socket has yet to send; the socket's patience bounds the writes instead.
func (t *transport) SetWriteDeadline(time.Time) error { return nil }

// Close is how HTTP/2 hands the connection back to its session.
func (t *transport) Close() error {
	t.closing.Do(func() { close(t.closed) })
	return nil
}

const notTLSReply = "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nContent-Length: 37\r\nConnection: close\r\n\r\nThis port speaks TLS; use https://.\r\n"

func secure(socket netio.Conn, early []byte, config *tls.Config) (*secureConn, error) {
	c := &secureConn{Conn: socket, transport: transport{Conn: socket, early: early, closed: make(chan struct{})}}
	c.tls = tls.Server(&c.transport, config)
	err := c.tls.Handshake()
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
		_, _ = io.WriteString(socket, notTLSReply)
	}
	c.state = c.tls.ConnectionState()
	return c, err
}

func (c *secureConn) Read(p []byte) (int, error)  { return c.tls.Read(p) }
func (c *secureConn) Write(p []byte) (int, error) { return c.tls.Write(p) }

func (c *secureConn) CloseWrite() error {
	if err := c.tls.CloseWrite(); err != nil {
		return err
	}
	return c.Conn.CloseWrite()
}

func (c *secureConn) Close() error {
	_ = c.tls.CloseWrite() // the client may be gone
	return c.Conn.Close()
}
