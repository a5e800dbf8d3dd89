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
			l.spare(busy, requestPatience)
			defer time.AfterFunc(ends, func() { l.stateChanged(busy, http.StateClosed) }).Stop()
			l.stateChanged(new(closeCounter), http.StateNew)
			if waited := time.Since(start); busy.closes != want || waited < min(ends, requestPatience) {
				t.Errorf("%d closes after %v", busy.closes, waited)
			}
		})
	}
}

type tokenSubject struct{ readySubject }

func (tokenSubject) AdminToken() string { return "secret" }

func TestOnlyAHandlerBehindTheTokenKeepsItsConnection(t *testing.T) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	entered, finish := make(chan struct{}), make(chan struct{})
	work := func(http.ResponseWriter, *http.Request) {
		entered <- struct{}{}
		<-finish
	}
	s := Start(ln, tokenSubject{}, slog.New(slog.DiscardHandler),
		Mount{Pattern: "/guarded", Handler: http.HandlerFunc(work)}, Mount{Pattern: "/public", Handler: http.HandlerFunc(work), Public: true})
	defer s.Close()
	expectKept := func(want int) {
		t.Helper()
		kept := -1
		for deadline := time.Now().Add(requestPatience / 4); kept != want; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%d connections are kept, want %d", kept, want)
			}
			kept = s.connections.keptAt(time.Now().Add(2 * idlePatience))
		}
	}
	for _, c := range []struct {
		request string
		kept    int
	}{{"POST /public", 0}, {"GET /guarded", 0}, {"HEAD /guarded", 0}, {"POST /guarded", 1}} {
		conn, err := net.Dial("tcp", s.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		// The body never comes, so the request outlasts its handler.
		_, _ = io.WriteString(conn, c.request+" HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer secret\r\nContent-Length: 5\r\n\r\n")
		<-entered
		expectKept(c.kept)
	}
	close(finish)
	expectKept(0)
}

func (l *connectionLimit) keptAt(when time.Time) (count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, until := range l.sparedUntil {
		if until.After(when) {
			count++
		}
	}
	return count
}

func TestAShutdownDoesNotWaitForRoom(t *testing.T) {
	l := &connectionLimit{limit: 1, sparedUntil: map[net.Conn]time.Time{}}
	l.spare(new(closeCounter), time.Hour)
	if l.makeRoom() {
		t.Fatal("there is room at the limit")
	}
	s := &Server{connections: l}
	if s.Close(); !l.makeRoom() {
		t.Error("the accept loop is still held up")
	}
}
