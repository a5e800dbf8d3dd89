package gateway

import (
	"log/slog"
	"net"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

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

func TestAFailingAcceptBacksOffUpToALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := &Gateway{trouble: &throttledLog{log: slog.New(slog.DiscardHandler)}}
		ln := &exhaustedListener{start: time.Now()}
		if g.accept(listener{Listener: ln}); !slices.Equal(ln.calls, []int64{0, 5, 15, 35, 75, 155, 315, 565, 815}) {
			t.Errorf("it tried at %v ms", ln.calls)
		}
	})
}
