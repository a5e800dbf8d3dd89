package http2client

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"testing"
	"time"

	frames "golang.org/x/net/http2"

	"sluice/conf"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/upstream"
)

// silentInstance sends no settings to a request that wants a connection to itself.
func silentInstance(t *testing.T, wait upstream.Wait) (accepted net.Conn, result <-chan error) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	pools := upstream.NewRegistry(netio.OpenStandard(), slog.New(slog.DiscardHandler))
	pool := pools.Pool(conf.Instance{Host: ln.Addr().String()}, conf.TLS{}, new(conf.Upstream))
	g := &group{transport: NewTransport(pools, new(overload.Guard), nil), pool: pool}
	reserved := make(chan error, 1)
	go func() {
		_, _, err := g.reserve(new(http2.Stream), wait, true)
		reserved <- err
	}()
	accepted, err = ln.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = accepted.Close() })
	_ = accepted.SetDeadline(time.Now().Add(time.Minute))
	return accepted, reserved
}

func TestARequestsOwnDialEndsWithItsDeadline(t *testing.T) {
	t.Parallel()
	stays := func(time.Duration) bool { return false }
	accepted, result := silentInstance(t, upstream.Wait{Connect: time.Hour, Total: time.Second, Abandoned: stays})
	if _, err := io.Copy(io.Discard, accepted); err != nil {
		t.Errorf("the dial goes on: %v", err)
	}
	if err := <-result; err == nil {
		t.Error("it has a connection")
	}
}

func TestARequestWaitsForItsOwnDialAlthoughItsClientHasLeft(t *testing.T) {
	t.Parallel()
	asked := make(chan struct{}, 100)
	left := func(time.Duration) bool {
		asked <- struct{}{}
		return true
	}
	accepted, result := silentInstance(t, upstream.Wait{Connect: time.Hour, Total: time.Hour, Abandoned: left})
	<-asked
	_ = accepted.Close()
	if err := <-result; errors.Is(err, upstream.ErrAbandoned) {
		t.Error("it has left the dial behind")
	}

	accepted, result = silentInstance(t, upstream.Wait{Connect: time.Hour, Total: time.Hour, Ping: time.Hour, Abandoned: left})
	<-asked
	_ = frames.NewFramer(accepted, nil).WriteSettings()
	if err := <-result; !errors.Is(err, upstream.ErrAbandoned) {
		t.Errorf("it would still be sent: %v", err)
	}
}
