package gateway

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

// floodedListener has three connections waiting, which the gateway has no room to refuse politely.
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

func TestAcceptingIsPacedWhileSocketsCrowdTheCgroup(t *testing.T) {
	const hundredth = 1 << 40
	for usage, want := range map[cgroupUsage]int64{{30, 30}: 0, {30, 31}: 15, {10, 80}: 0} {
		g := &Gateway{network: netio.OpenStandard(), fronts: []*front{nil}}
		g.snapshot.Store(&snapshot{config: new(conf.Config)})
		g.limits.Store(new(limits))
		g.sockets.gateway = g
		g.sockets.limit.Store(100 * hundredth)
		g.sockets.usage, g.sockets.limited = cgroupUsage{usage.sockets * hundredth, usage.other * hundredth}, true
		synctest.Test(t, func(t *testing.T) {
			g.sockets.measuredAt = time.Now().Add(time.Hour) // so that this usage stands
			ln := &floodedListener{exhaustedListener{start: time.Now()}}
			if g.accept(listener{Listener: ln}); ln.calls[3] != want {
				t.Errorf("%+v: it accepted at %v ms", usage, ln.calls)
			}
		})
	}
}

func TestAFailingAcceptBacksOffUpToALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := &Gateway{trouble: &throttledLog{log: slog.New(slog.DiscardHandler)}}
		ln := &exhaustedListener{start: time.Now()}
		if g.accept(listener{Listener: ln}); !slices.Equal(ln.calls, []int64{0, 5, 15, 35, 75, 155, 315, 565, 815}) {
			t.Errorf("it tried at %v ms", ln.calls)
		}
	})
}
