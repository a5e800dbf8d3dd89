package upstream

import (
	"errors"
	"os"
	"time"

	"sluice/proxy/internal/netio"
)

// handshakeRecord is the first byte of a TLS 1.2 record with a handshake message.
const handshakeRecord = 22

var errRenegotiation = errors.New("the TLS renegotiation did not finish within connect_timeout")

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
	s := c.renegotiating
	if s == nil {
		return c.Conn.Read(p)
	}
	s.timeout = c.connectTimeout
	n, err := c.tls.Read(p)
	s.timeout = 0
	if !s.began {
		return n, err
	}
	s.began = false
	_ = s.SetReadDeadline(time.Time{})
	if errors.Is(err, os.ErrDeadlineExceeded) && !c.tls.ConnectionState().HandshakeComplete {
		err = errRenegotiation
	}
	return n, err
}
