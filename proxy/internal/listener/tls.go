package listener

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/valyala/bytebufferpool"

	"sluice/conf"
	"sluice/proxy/internal/netio"
)

// nextTLS returns the TLS configuration that follows the present one.
func (s *Server) nextTLS(server *conf.Server) *tls.Config {
	settings := &server.TLS
	// Listeners last until a restart, so they need certificates even once the file has none.
	current := s.settings.Load().tls
	if len(settings.Certificates) == 0 || (current != nil && &current.Certificates[0] == &settings.Certificates[0]) {
		return current
	}
	config := &tls.Config{
		Certificates:   settings.Certificates,
		GetCertificate: byExactName(settings.Certificates),
		MinVersion:     tls.VersionTLS12,
		// Small records would cost a system call each.
		DynamicRecordSizingDisabled: true,
	}
	for _, protocol := range s.Protocols {
		if protocol.offered(server, true) {
			config.NextProtos = append(config.NextProtos, protocol.ALPN)
		}
	}
	if settings.ClientCA != "" {
		config.ClientCAs = x509.NewCertPool()
		config.ClientCAs.AppendCertsFromPEM([]byte(settings.ClientCA))
		config.ClientAuth = tls.RequireAndVerifyClientCert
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

// tlsConn is a client's connection with TLS on it.
//
// It asks the socket whether there is something to read. That is right whenever a Protocol has parked,
// since that happens only after a Read has found TLS without a whole record.
type tlsConn struct {
	netio.Conn
	tls    *tls.Conn
	state  tls.ConnectionState
	socket tlsSocket
}

// tlsSocket is the socket as TLS sees it.
type tlsSocket struct {
	netio.Conn
	early []byte // It was read along with a PROXY header.

	mu      sync.Mutex                 // A read can make TLS write too.
	records *bytebufferpool.ByteBuffer // Unless it is nil, writes go here.
}

func (t *tlsSocket) Read(p []byte) (int, error) {
	if len(t.early) > 0 {
		n := copy(p, t.early)
		t.early = t.early[n:]
		return n, nil
	}
	return t.Conn.Read(p)
}

func (t *tlsSocket) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.records != nil {
		return t.records.Write(p)
	}
	return t.Conn.Write(p)
}

func (t *tlsSocket) gatherRecords() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.records = recordBuffers.Get()
}

func (t *tlsSocket) writeRecords() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, err := t.Conn.Write(t.records.B)
	recordBuffers.Put(t.records)
	t.records = nil
	return err
}

// Close leaves the socket to its Conn.
func (t *tlsSocket) Close() error { return nil }

// SetWriteDeadline does nothing. TLS sets one in the past as it closes, which would drop what the
// socket has yet to send; the socket's timeout bounds the writes instead.
func (t *tlsSocket) SetWriteDeadline(time.Time) error { return nil }

const notTLSResponse = "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nContent-Length: 37\r\nConnection: close\r\n\r\nThis port speaks TLS; use https://.\r\n"

// startTLS shakes hands, and chooses the protocol.
func (c *Conn) startTLS() error {
	secure := &tlsConn{Conn: c.socket, socket: tlsSocket{Conn: c.socket, early: c.TakeEarly()}}
	secure.tls = tls.Server(&secure.socket, c.server.handshakes)
	if err := secure.tls.Handshake(); err != nil {
		if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
			_, _ = io.WriteString(c.socket, notTLSResponse)
		}
		return err
	}
	secure.state = secure.tls.ConnectionState()
	c.Conn = secure
	c.Info.TLS = &secure.state
	c.protocol = c.server.protocolFor(secure.state.NegotiatedProtocol)
	return nil
}

func (c *tlsConn) Read(p []byte) (int, error) { return c.tls.Read(p) }

// A record has at most recordSize bytes, and up to gatheredSize go out in one system call.
const recordSize, gatheredSize = 16 << 10, 80 << 10

var recordBuffers bytebufferpool.Pool

// Write is not for concurrent use.
func (c *tlsConn) Write(p []byte) (written int, err error) {
	if len(p) <= recordSize {
		return c.tls.Write(p)
	}
	for part := range slices.Chunk(p, gatheredSize) {
		c.socket.gatherRecords()
		_, err := c.tls.Write(part)
		if err := cmp.Or(c.socket.writeRecords(), err); err != nil {
			return written, err
		}
		written += len(part)
	}
	return written, nil
}

func (c *tlsConn) CloseWrite() error {
	if err := c.tls.CloseWrite(); err != nil {
		return err
	}
	return c.Conn.CloseWrite()
}

func (c *tlsConn) Close() error {
	_ = c.tls.CloseWrite() // the client may be gone
	return c.Conn.Close()
}
