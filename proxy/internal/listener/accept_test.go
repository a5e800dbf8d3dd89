package listener

import (
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/logthrottle"
	"sluice/proxy/internal/netio"
)

// exhaustedListener is out of descriptors for some calls, and then closed.
type exhaustedListener struct {
	netio.Listener
	start time.Time
	calls []int64 // in milliseconds from the start
}

func (l *exhaustedListener) Accept() (netio.Conn, error) {
	if l.calls = append(l.calls, time.Since(l.start).Milliseconds()); len(l.calls) < 9 {
		return nil, syscall.EMFILE
	}
	return nil, net.ErrClosed
}

func (*exhaustedListener) Close() error { return nil }

// floodedListener has three connections waiting, which the server has no room to refuse politely.
type floodedListener struct{ exhaustedListener }

type droppedConn struct{ netio.Conn }

func (droppedConn) Shard() int           { return 0 }
func (droppedConn) Peer() netip.AddrPort { return netip.AddrPort{} }
func (droppedConn) Close() error         { return nil }

func (l *floodedListener) Accept() (netio.Conn, error) {
	if l.calls = append(l.calls, time.Since(l.start).Milliseconds()); len(l.calls) <= 3 {
		return droppedConn{}, nil
	}
	return nil, net.ErrClosed
}

func newTestServer() *Server {
	log := slog.New(slog.DiscardHandler)
	s := NewServer(Options{Network: netio.OpenStandard(), Protocols: []Registration{{}}, Log: log, Warnings: logthrottle.New(log)})
	s.Apply(new(conf.Server), Limits{})
	return s
}

func TestAcceptingPausesForAsLongAsTheGuardAsks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTestServer()
		s.acceptPause = func() time.Duration { return 5 * time.Millisecond }
		ln := &floodedListener{exhaustedListener{start: time.Now()}}
		s.accept(listener{Listener: ln})
		if !slices.Equal(ln.calls, []int64{0, 5, 10, 15}) {
			t.Errorf("it accepted at %v ms", ln.calls)
		}
	})
}

func TestAFailingAcceptBacksOffUpToALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ln := &exhaustedListener{start: time.Now()}
		newTestServer().accept(listener{Listener: ln})
		if !slices.Equal(ln.calls, []int64{0, 5, 15, 35, 75, 155, 315, 565, 815}) {
			t.Errorf("it tried at %v ms", ln.calls)
		}
	})
}

func TestConnectionsAreLoweredToTheLimitOnOpenFiles(t *testing.T) {
	for _, c := range []struct{ setting, descriptors, want int }{{100_000, 1 << 20, 100_000}, {100_000, 1024, 651}, {9, 1024, 9}, {9, 32, 6}} {
		if got := NewLimits(c.setting, c.descriptors, 2); got.Clients != c.want || got.Refusing > maxRefusing {
			t.Errorf("%+v: %+v", c, got)
		}
	}
}
