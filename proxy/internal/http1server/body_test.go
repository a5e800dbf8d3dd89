package http1server

import (
	"os"
	"testing"
	"time"

	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/netio"
)

// deadlineSocket notes its read deadline. A read times out at once, and notes how long it could have waited.
type deadlineSocket struct {
	netio.Conn
	deadline time.Time
	allowed  time.Duration
}

func (s *deadlineSocket) Read([]byte) (int, error) {
	s.allowed = time.Until(s.deadline)
	return 0, os.ErrDeadlineExceeded
}

func (s *deadlineSocket) SetReadDeadline(deadline time.Time) error {
	s.deadline = deadline
	return nil
}

func TestTheRateOfAnUploadDoesNotUndoItsInterrupt(t *testing.T) {
	socket := new(deadlineSocket)
	c := &client{conn: &listener.Conn{Conn: socket}}
	c.InterruptUpload()
	c.setReadDeadline(time.Now().Add(time.Hour))
	if time.Until(socket.deadline) > 0 {
		t.Error("the next read would wait")
	}
}

func TestTheWaitForASmallBodyIsShort(t *testing.T) {
	socket := &deadlineSocket{deadline: time.Now().Add(time.Hour)}
	c := &client{conn: &listener.Conn{Conn: socket}, session: &session{in: http1.Reader{Source: socket}}}
	c.awaitSmallBody(headers.Facts{Length: 1})
	if socket.allowed > 20*time.Millisecond {
		t.Errorf("it could last %v", socket.allowed)
	}
}
