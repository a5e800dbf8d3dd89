package upstream

import (
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"time"

	"sluice/proxy/internal/netio"
)

// notingSocket keeps the read deadlines that it is given.
type notingSocket struct {
	netio.Conn
	deadlines []time.Time
}

func (s *notingSocket) SetReadDeadline(t time.Time) error {
	s.deadlines = append(s.deadlines, t)
	return s.Conn.SetReadDeadline(t)
}

// renegotiable returns a connection, after its handshake, of a service that allows renegotiation.
func renegotiable(t *testing.T, decline bool) (*Conn, *notingSocket) {
	t.Helper()
	server := httptest.NewTLSServer(nil)
	t.Cleanup(server.Close)
	config := server.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	config.ServerName, config.MaxVersion, config.Renegotiation = "example.com", tls.VersionTLS12, tls.RenegotiateFreelyAsClient
	dialled, err := netio.OpenStandard().Dial(server.Listener.Addr().String(), 0, time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(dialled.Abort)
	socket := &notingSocket{Conn: dialled}
	c := &Conn{socket: socket, pool: &Pool{tls: config}, connectTimeout: time.Hour}
	c.Conn = socket
	c.startTLS(decline)
	if err := c.tls.Handshake(); err != nil {
		t.Fatal(err)
	}
	return c, socket
}

func TestDecliningARenegotiationIsForOneRequest(t *testing.T) {
	for _, decline := range []bool{false, true} {
		c, _ := renegotiable(t, decline)
		if c.reusable() == decline || c.pool.tls.Renegotiation != tls.RenegotiateFreelyAsClient {
			t.Errorf("declining: %t, reusable: %t, the pool's setting: %v", decline, c.reusable(), c.pool.tls.Renegotiation)
		}
	}
}

func TestARenegotiationsTimeRunsFromItsFirstRecord(t *testing.T) {
	const dataRecord = 23
	c, socket := renegotiable(t, false)
	c.renegotiating.timeout = time.Hour
	for i, step := range []struct{ record, deadlines int }{{dataRecord, 0}, {handshakeRecord, 1}, {handshakeRecord, 1}} {
		if _, err := c.renegotiating.Write([]byte{byte(step.record)}); err != nil || len(socket.deadlines) != step.deadlines {
			t.Fatalf("write %d: %v, after the deadlines %v", i, err, socket.deadlines)
		}
	}
}

func TestAFinishedRenegotiationLeavesNoLimitBehind(t *testing.T) {
	c, socket := renegotiable(t, false)
	s := c.renegotiating
	s.began = true
	_ = s.SetReadDeadline(longAgo)
	if _, err := c.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a wait for the response ended with %v", err)
	}
	if deadline := socket.deadlines[len(socket.deadlines)-1]; !deadline.IsZero() || s.began || s.timeout != 0 {
		t.Errorf("deadline %v, began %t, timeout %v", deadline, s.began, s.timeout)
	}
}

func TestOnlyOurOwnAlertOfThatKindCounts(t *testing.T) {
	for err, want := range map[*net.OpError]bool{
		{Op: "local error", Err: alertNoRenegotiation}:   true,
		{Op: "remote error", Err: alertNoRenegotiation}:  false,
		{Op: "local error", Err: alertUnexpectedMessage}: false,
	} {
		if sentAlert(err, alertNoRenegotiation) != want {
			t.Errorf("%v: want %t", err, want)
		}
	}
}
