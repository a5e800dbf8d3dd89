package http2client

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	frames "golang.org/x/net/http2"

	"sluice/conf"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

func TestAConnectionThatHasHungUpTakesNoStreamBeforeItsReaderKnows(t *testing.T) {
	withServer(t, true, func(server *server) {
		g := &group{conns: []*conn{server.conn}, dialing: new(dial)}
		for _, hungUp := range []bool{true, false} {
			server.conn.socket.(*pipeSocket).hungUp = hungUp
			var s http2.Stream
			c, _ := g.reserveOrDial(&s, upstream.Wait{}, false)
			if (c == nil) != hungUp {
				t.Errorf("hung up: %t; taken: %t", hungUp, c != nil)
			}
			if c != nil {
				s.Close()
			}
		}
	})
}

func TestHowLongARequestWaitsForADialAndWhatItIsTold(t *testing.T) {
	const timeout = time.Second
	refused := &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
	for name, c := range map[string]struct {
		ended       *dial // Any other never ends.
		total, took time.Duration
		want        error
	}{
		"a slow dial":              {nil, 3 * timeout, 3 * timeout, errStillDialing},
		"a near deadline":          {nil, timeout / 2, timeout / 2, errStillDialing},
		"a dial that timed out":    {&dial{timeout: timeout, err: os.ErrDeadlineExceeded}, 3 * timeout, 0, os.ErrDeadlineExceeded},
		"a hastier one that did":   {&dial{timeout: timeout / 2, err: os.ErrDeadlineExceeded}, 3 * timeout, 3 * timeout, errStillDialing},
		"its own, which was cut":   {&dial{timeout: timeout / 2, exclusive: true, err: os.ErrDeadlineExceeded}, 3 * timeout, 0, os.ErrDeadlineExceeded},
		"a hastier one, refused":   {&dial{timeout: timeout / 2, err: refused}, 3 * timeout, 0, refused},
		"a connection that filled": {&dial{timeout: timeout}, 3 * timeout, 3 * timeout, transport.ErrNoRoom},
	} {
		synctest.Test(t, func(t *testing.T) {
			g, start := &group{pool: new(upstream.Pool), dialing: new(dial)}, time.Now()
			if c.ended != nil {
				c.ended.done = make(chan struct{})
				g.dialing = c.ended
				go func() {
					synctest.Wait()
					g.mu.Lock()
					defer g.mu.Unlock()
					g.dialing = new(dial)
					close(c.ended.done)
				}()
			}
			wait := upstream.Wait{Connect: timeout, Total: c.total, Abandoned: func(time.Duration) bool { return false }}
			_, _, err := g.reserve(new(http2.Stream), wait, false)
			if !errors.Is(err, c.want) || errors.Is(err, transport.ErrUnproven) || time.Since(start) != c.took {
				t.Errorf("%s: got %v after %v", name, err, time.Since(start))
			}
		})
	}
}

func TestASharedDialConnectsAlthoughItsFirstRequestHasNoTimeLeft(t *testing.T) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	go func() {
		if conn, err := ln.Accept(); err == nil {
			defer conn.Close()
			_ = frames.NewFramer(conn, nil).WriteSettings()
			_, _ = io.Copy(io.Discard, conn)
		}
	}()
	pools := upstream.NewRegistry(netio.OpenStandard(), slog.New(slog.DiscardHandler))
	pool := pools.Pool(conf.Instance{Host: ln.Addr().String()}, conf.TLS{}, new(conf.Upstream))
	g := &group{transport: NewTransport(pools, new(overload.Guard), nil), pool: pool}
	d := g.startDial(upstream.Wait{Connect: time.Minute, Total: time.Nanosecond, Ping: time.Minute}, false)
	<-d.done
	if d.err != nil {
		t.Fatal(d.err)
	}
	g.DropIdle()
}
