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
	if decline {
		config = config.Clone()
		config.Renegotiation, c.declining = tls.RenegotiateNever, true
	} else if config.Renegotiation != tls.RenegotiateNever {
		c.renegotiating = &renegotiatingSocket{Conn: c.socket}
		c.Conn = c.renegotiating
	}
	c.tls = tls.Client(c.Conn, config)
	c.Conn = c.tls
}

// renegotiatingSocket lies under a TLS connection whose server may ask for another handshake.
// crypto/tls runs that handshake inside Read, and cannot resume it after a timeout. So it gets the
// time of a first handshake, in place of the short waits that the caller reads with.
type renegotiatingSocket struct {
	netio.Conn
	timeout time.Duration // 0 unless a Conn.Read is in progress
	began   bool
}

func (s *renegotiatingSocket) Write(p []byte) (int, error) {
	if len(p) > 0 && p[0] == handshakeRecord && s.timeout > 0 && !s.began {
		s.began = true
		s.SetReadPatience(0)
		_ = s.SetReadDeadline(time.Now().Add(s.timeout))
	}
	return s.Conn.Write(p)
}

// Read reads from the upstream. After a renegotiation, the read patience must be set again.
func (c *Conn) Read(p []byte) (int, error) {
	if c.renegotiating != nil {
		return c.readRenegotiating(p)
	}
	n, err := c.Conn.Read(p)
	if c.declining && sentAlert(err, alertNoRenegotiation) { // a warning, after which reading goes on
		return c.Conn.Read(p)
	}
	return n, err
}

func (c *Conn) readRenegotiating(p []byte) (int, error) {
	s := c.renegotiating
	s.timeout = c.connectTimeout
	n, err := c.tls.Read(p)
	s.timeout = 0
	if !s.began {
		return n, err
	}
	s.began = false
	_ = s.SetReadDeadline(time.Time{})
	switch {
	case c.tls.ConnectionState().HandshakeComplete:
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = errSlowRenegotiation
	case sentAlert(err, alertUnexpectedMessage):
		err = ErrInterleaved
	}
	return n, err
}

const alertUnexpectedMessage, alertNoRenegotiation tls.AlertError = 10, 100

// sentAlert compares texts, since crypto/tls gives its own alerts a type that it does not export.
func sentAlert(err error, alert tls.AlertError) bool {
	local, ok := errors.AsType[*net.OpError](err)
	return ok && local.Op == "local error" && local.Err.Error() == alert.Error()
}
