package admin

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"sluice/proxy/internal/netio"
)

type readySubject struct{}

func (readySubject) Ready() bool            { return true }
func (readySubject) WriteMetrics(io.Writer) {}
func (readySubject) AdminToken() string     { return "" }

func TestIdleConnectionsMakeWayForAProbe(t *testing.T) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := Start(ln, readySubject{}, slog.New(slog.DiscardHandler))
	defer s.server.Close()
	idle := make([]net.Conn, maxConnections(netio.DescriptorLimit()))
	for i := range idle {
		if idle[i], err = net.Dial("tcp", s.Addr().String()); err != nil {
			t.Fatal(err)
		}
		defer idle[i].Close()
	}
	reply, err := http.Get("http://" + s.Addr().String() + "/readyz")
	if err != nil || reply.StatusCode != http.StatusOK {
		t.Fatal(reply, err)
	}
	defer reply.Body.Close()
	_ = idle[0].SetReadDeadline(time.Now().Add(5 * time.Second))
	if _, err := idle[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest connection: %v", err)
	}
}

// closeCounter is a connection that counts its closes.
type closeCounter struct {
	net.Conn
	closes int
}

func (c *closeCounter) Close() error {
	c.closes++
	return nil
}

func TestANewConnectionWaitsForARequestInProgress(t *testing.T) {
	for ends, want := range map[time.Duration]int{time.Second: 0, time.Minute: 1} {
		synctest.Test(t, func(t *testing.T) {
			l := &connectionLimit{limit: 1, sparedUntil: map[net.Conn]time.Time{}}
			busy, start := new(closeCounter), time.Now()
			l.stateChanged(busy, http.StateNew)
			l.stateChanged(busy, http.StateActive)
			defer time.AfterFunc(ends, func() { l.stateChanged(busy, http.StateClosed) }).Stop()
			l.stateChanged(new(closeCounter), http.StateNew)
			if waited := time.Since(start); busy.closes != want || waited < min(ends, requestPatience) {
				t.Errorf("%d closes after %v", busy.closes, waited)
			}
		})
	}
}
