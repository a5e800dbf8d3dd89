package http2client

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"testing"
	"testing/synctest"
	"time"

	frames "golang.org/x/net/http2"

	"sluice/conf"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/upstream"
)

const (
	testPing = 10 * time.Second
	testIdle = time.Minute
)

// pipeSocket is a socket that works on a fake clock.
type pipeSocket struct {
	netio.Conn
	pipe    net.Conn
	timeout time.Duration
	hungUp  bool
}

func (s *pipeSocket) SetReadTimeout(timeout time.Duration) { s.timeout = timeout }
func (s *pipeSocket) SetWriteDeadline(at time.Time) error  { return s.pipe.SetWriteDeadline(at) }
func (s *pipeSocket) Write(p []byte) (int, error)          { return s.pipe.Write(p) }
func (s *pipeSocket) Close() error                         { return s.pipe.Close() }
func (s *pipeSocket) HungUp() bool                         { return s.hungUp }
func (*pipeSocket) GoAfterRound(task func())               { go task() }
func (*pipeSocket) ExtendRound()                           {}
func (*pipeSocket) SetBatching(bool)                       {}

func (s *pipeSocket) Read(p []byte) (int, error) {
	_ = s.pipe.SetReadDeadline(time.Now().Add(s.timeout))
	return s.pipe.Read(p)
}

// server is the other end of a conn. It notes when it is pinged.
type server struct {
	*testing.T
	*frames.Framer
	conn    *conn
	pings   chan time.Duration // Since the start, rounded down to testPing.
	answers bool
	ended   chan error
}

func withServer(t *testing.T, answers bool, test func(*server)) {
	config, faults := conf.Parse("sluice.toml", fmt.Appendf(nil, "[upstream]\nidle_timeout = '%v'", testIdle))
	if err := faults.Err(); err != nil {
		t.Fatal(err)
	}
	pools := upstream.NewRegistry(netio.OpenStandard(), slog.New(slog.DiscardHandler))
	pool := pools.Pool(conf.Instance{Host: "127.0.0.1:1"}, conf.TLS{}, &config.Upstream) // It is never dialed.
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer far.Close()
		now := time.Now()
		c := &conn{pool: pool, socket: &pipeSocket{pipe: near}, dialedAt: now, checkedAt: now, heardAt: now, usedAt: now, pingInterval: testPing}
		c.h2 = http2.NewClientConn(c.socket, http2.Options{MaxStreams: maxStreams, StreamWindow: streamWindow})
		s := &server{T: t, Framer: frames.NewFramer(far, far), conn: c, pings: make(chan time.Duration, 100), answers: answers, ended: make(chan error, 1)}
		go func() {
			err := c.serve()
			c.close(err)
			s.ended <- err
		}()
		_, _ = io.CopyN(io.Discard, far, int64(len(http2.Preface)))
		_ = s.WriteSettings()
		go s.readPings(frames.NewFramer(far, far), now)
		test(s)
	})
}

// readPings has its own framer, since the test writes frames too.
func (s *server) readPings(framer *frames.Framer, start time.Time) {
	for frame, err := framer.ReadFrame(); err == nil; frame, err = framer.ReadFrame() {
		if ping, is := frame.(*frames.PingFrame); is {
			if s.answers {
				time.Sleep(time.Millisecond) // On a real clock, the answer is later than the PING.
				_ = framer.WritePing(true, ping.Data)
			}
			s.pings <- time.Since(start).Truncate(testPing)
		}
	}
}

// request returns nil if the connection is retired.
func (s *server) request() *http2.Stream {
	stream := new(http2.Stream)
	if !s.conn.h2.Reserve(stream) {
		return nil
	}
	_, _ = stream.Send([]byte("\x82"), nil, true)
	return stream
}

// expectPings lets that much time pass.
func (s *server) expectPings(within time.Duration, want string) {
	s.Helper()
	time.Sleep(within)
	synctest.Wait()
	var got []time.Duration
	for len(s.pings) > 0 {
		got = append(got, <-s.pings)
	}
	if fmt.Sprint(got) != want {
		s.Fatalf("it was pinged at %v, want %s", got, want)
	}
}

func TestAConnectionThatAnswersNoPingEndsAfterAnotherInterval(t *testing.T) {
	withServer(t, false, func(s *server) {
		stream := s.request()
		s.expectPings(2*testPing-time.Second, "[10s]")
		if err := stream.Err(); err != nil {
			s.Fatal(err)
		}
		s.expectPings(2*time.Second, "[]")
		if len(s.ended) == 0 || !errors.Is(<-s.ended, errPingTimeout) || stream.Err() == nil {
			s.Error("it has not ended")
		}
	})
}

func TestTheThirdPingWaitsForSixMinutesAndRetiresTheConnection(t *testing.T) {
	withServer(t, true, func(s *server) {
		stream := s.request()
		s.expectPings(7*time.Minute, "[10s 20s 6m20s]")
		if s.request() != nil || stream.Err() != nil {
			s.Errorf("it takes another request, or has ended the first with %v", stream.Err())
		}
	})
}

func TestTheThirdPingIsForANewRequest(t *testing.T) {
	withServer(t, true, func(s *server) {
		s.request()
		s.expectPings(time.Minute, "[10s 20s]")
		s.request()
		s.expectPings(time.Minute, "[1m0s]")
	})
}

func TestAResponseAllowsTwoMorePings(t *testing.T) {
	withServer(t, true, func(s *server) {
		s.request()
		s.expectPings(time.Minute, "[10s 20s]")
		_ = s.WriteHeaders(frames.HeadersFrameParam{StreamID: 1, BlockFragment: []byte("\x88"), EndHeaders: true})
		s.expectPings(time.Minute, "[1m10s 1m20s]")
	})
}

func TestTheIdleTimeoutCountsFromTheEndOfTheLastRequest(t *testing.T) {
	withServer(t, true, func(s *server) {
		long := s.request()
		s.expectPings(2*testIdle, "[10s 20s]")
		long.Close()
		for range 2 {
			s.expectPings(testIdle-2*time.Second, "[]")
			brief := s.request() // No check sees it in progress.
			if brief == nil {
				s.Fatal("it has ended early")
			}
			brief.Close()
		}
	})
}

func TestAnUnusedConnectionIsNotPingedAndEndsWhateverItHears(t *testing.T) {
	withServer(t, true, func(s *server) {
		s.expectPings(testIdle-time.Second, "[]")
		for range 30 {
			time.Sleep(checkInterval / 5)
			_ = s.WriteSettingsAck()
		}
		if len(s.ended) == 0 {
			s.Error("it has not ended")
		}
	})
}
