package upstream

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"time"

	"sluice/proxy/internal/netio"
)

// handshakeRecord is the first byte of a TLS 1.2 record with a handshake message.
const handshakeRecord = 22

var (
	errSlowRenegotiation = errors.New("the TLS renegotiation did not finish within connect_timeout")
	// ErrInterleaved is about a server that responds without waiting for the renegotiation that it
	// asked for. TLS allows that, but crypto/tls can read such a response only by declining.
	ErrInterleaved = errors.New("it sent data in the middle of a TLS renegotiation")
)

func (c *Conn) startTLS(decline bool) {
	config := c.pool.tls
	switch {
	case decline:
		config = config.Clone()
		config.Renegotiation = tls.RenegotiateNever
		c.declining = true
		c.tls = tls.Client(c.Conn, config)
		c.Conn = decliningConn{c.tls}
	case config.Renegotiation != tls.RenegotiateNever:
		c.renegotiating = &renegotiatingSocket{Conn: c.socket}
		c.tls = tls.Client(c.renegotiating, config)
		c.Conn = renegotiatingConn{c.tls, c}
	default:
		c.tls = tls.Client(c.Conn, config)
		c.Conn = c.tls
	}
}

// renegotiatingSocket lies under a TLS connection whose server may ask for another handshake.
// crypto/tls runs that handshake inside Read, and cannot resume it after a timeout. So it gets the
// time of a first handshake, in place of the short waits that the caller reads with.
type renegotiatingSocket struct {
	netio.Conn
	timeout time.Duration // 0 unless a renegotiatingConn.Read is in progress
	began   bool
}

func (s *renegotiatingSocket) Write(p []byte) (int, error) {
	if len(p) > 0 && p[0] == handshakeRecord && s.timeout > 0 && !s.began {
		s.began = true
		s.SetReadTimeout(0)
		_ = s.SetReadDeadline(time.Now().Add(s.timeout))
	}
	return s.Conn.Write(p)
}

// decliningConn reads on after it has declined a renegotiation, since that alert is only a warning.
type decliningConn struct{ *tls.Conn }

func (c decliningConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if sentAlert(err, alertNoRenegotiation) {
		return c.Conn.Read(p)
	}
	return n, err
}

// renegotiatingConn is TLS on a renegotiatingSocket.
type renegotiatingConn struct {
	*tls.Conn
	owner *Conn
}

// Read may renegotiate, after which the read timeout must be set again.
func (c renegotiatingConn) Read(p []byte) (int, error) {
	s := c.owner.renegotiating
	s.timeout = c.owner.connectTimeout
	n, err := c.Conn.Read(p)
	s.timeout = 0
	if !s.began {
		return n, err
	}
	s.began = false
	_ = s.SetReadDeadline(time.Time{})
	switch {
	case c.ConnectionState().HandshakeComplete:
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = errSlowRenegotiation
	case sentAlert(err, alertUnexpectedMessage):
		err = ErrInterleaved
	}
	return n, err
}

const alertUnexpectedMessage, alertNoRenegotiation, alertNoApplicationProtocol tls.AlertError = 10, 100, 120

func sentAlert(err error, alert tls.AlertError) bool { return hasAlert(err, "local error", alert) }

// hasAlert compares texts, since crypto/tls gives its own alerts a type that it does not export.
func hasAlert(err error, op string, alert tls.AlertError) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == op && failure.Err.Error() == alert.Error()
}
