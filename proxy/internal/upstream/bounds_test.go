package upstream

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/netio"
)

func TestChosenAddressesAreBoundedAndABusyOneKeepsItsLimit(t *testing.T) {
	network := netio.OpenStandard()
	defer network.Close()
	r := NewRegistry(network, slog.New(slog.DiscardHandler))
	settings := &conf.Upstream{Policy: conf.Policy{MaxRequests: 1}}
	enter := func(host string) error {
		return r.ChosenService(conf.Instance{Host: host}, settings).Gate.Enter(0, 0, nil)
	}
	if err := enter("localhost:1"); err != nil {
		t.Fatal(err)
	}
	for port := range 3 * maxChosen {
		r.ChosenService(conf.Instance{Host: fmt.Sprint("127.0.0.1:", port+1)}, settings)
	}
	if len(r.chosen) > maxChosen || len(r.chosenServices) > maxChosen+1 {
		t.Errorf("%d pools and %d services", len(r.chosen), len(r.chosenServices))
	}
	if enter("LocalHost:1") == nil {
		t.Error("the address has forgotten its request")
	}
}

func TestEjectAfterZeroNeverEjects(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := silentService(time.Hour, 2)
		s.Policy.EjectAfter = 0
		giveUpOn(s, 0, time.Minute).Failed()
		time.Sleep(2 * probeTimeout)
		if s.Ejections() != 0 {
			t.Error("it was ejected")
		}
	})
}

func TestATrialKeepsOthersAwayForAMinuteAtMost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newService(conf.Policy{EjectAfter: 1, EjectFor: time.Second}, 1, 1)
		m := s.Members[0]
		failing := m.lease(s)
		failing.Failed()
		time.Sleep(time.Second)
		m.lease(s)
		time.Sleep(time.Minute)
		early := m.isHealthy()
		time.Sleep(time.Second)
		if early || !m.isHealthy() {
			t.Error(early, m.isHealthy())
		}
	})
}

func TestARequestThatLeavesTheQueueHoldsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := (*Gate)(nil).resized(1)
		gate.places <- struct{}{}
		time.AfterFunc(time.Second, gate.Leave)
		err := gate.Enter(1, time.Minute, func() bool { return true })
		if waiting, _ := gate.Figures(); !errors.Is(err, ErrAbandoned) || waiting != 0 || gate.inUse() {
			t.Errorf("%v, with %d waiting and %d places taken", err, waiting, len(gate.places))
		}
	})
}

func TestMaxRequestsFollowsAReload(t *testing.T) {
	gate := (*Gate)(nil).resized(2).resized(1)
	if first, second := gate.Enter(0, 0, nil), gate.Enter(0, 0, nil); first != nil || !errors.Is(second, ErrQueueFull) {
		t.Error(first, second)
	}
}

// deafConn is a connection to an instance that reads nothing.
func deafConn(t *testing.T, stall time.Duration) (*Registry, *Conn) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = ln.Close() })
	network := netio.OpenStandard()
	t.Cleanup(network.Close)
	r := NewRegistry(network, slog.New(slog.DiscardHandler))
	conn, err := r.Pool(conf.Instance{Host: ln.Addr().String()}, conf.TLS{}, new(conf.Upstream)).Get(0, Wait{Connect: time.Minute, Total: time.Minute, Stall: stall})
	if err != nil {
		t.Fatal(err)
	}
	return r, conn
}

func TestAWriteToAnInstanceEndsAtTheStallTimeout(t *testing.T) {
	_, conn := deafConn(t, 10*time.Millisecond)
	defer conn.Discard()
	defer time.AfterFunc(20*time.Second, conn.Interrupt).Stop()
	var err error
	for piece := make([]byte, 1<<20); err == nil; {
		_, err = conn.Write(piece)
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error(err)
	}
}

func TestAClosedConnectionToTheGatewayItselfIsForgotten(t *testing.T) {
	r, conn := deafConn(t, 0)
	r.AddOwnPort(conn.RemoteAddr().(*net.TCPAddr).Port)
	conn.Self = r.TrackSelf(conn)
	conn.Discard()
	if conn.Self == nil || len(r.self.byEnds) != 0 {
		t.Errorf("%v, with %d tracked", conn.Self, len(r.self.byEnds))
	}
}

// closedUnseen is a socket whose close only the kernel knows of.
type closedUnseen struct{ netio.Conn }

func (closedUnseen) Quiet() bool    { return true }
func (closedUnseen) QuietNow() bool { return false }

func TestOnlyAVerifiedWaitAsksTheKernelAboutAPooledConnection(t *testing.T) {
	for _, verify := range []bool{false, true} {
		_, pooled := deafConn(t, time.Minute)
		pooled.socket = closedUnseen{pooled.socket}
		pooled.release()
		conn, err := pooled.pool.Get(0, Wait{Connect: time.Minute, Total: time.Minute, Verify: verify})
		if err != nil {
			t.Fatal(err)
		}
		if conn.Reused == verify {
			t.Errorf("verify: %t; reused: %t", verify, conn.Reused)
		}
		conn.Discard()
	}
}
