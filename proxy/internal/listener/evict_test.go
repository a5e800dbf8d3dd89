package listener

import (
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/netio"
)

// quietSocket is a socket without unread bytes.
type quietSocket struct{ netio.Conn }

func (quietSocket) Drained() bool { return true }

func TestAnIdleConnectionIsFoundAmongManyBusyOnes(t *testing.T) {
	server := new(Server)
	var conns []*Conn
	for i := range 1000 {
		s := &Conn{server: server, socket: quietSocket{}, Info: downstream.Conn{Peer: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, byte(i / 30)}), 1)}}
		server.table.add(s)
		s.MarkBusy()
		conns = append(conns, s)
	}
	for _, want := range []*Conn{conns[999], conns[0]} {
		want.MarkIdle(idleEpoch)
		if server.table.takeIdle(nil, time.Now()) != want || want.MarkBusy() || server.table.takeIdle(nil, time.Now()) != nil {
			t.Fatal("the one idle connection was not the one to go")
		}
	}
	for _, s := range conns {
		server.table.remove(s)
	}
	if len(server.table.addresses)+len(server.table.byCount) > 0 {
		t.Error("addresses are left")
	}
}

func TestAConnectionWhoseRequestHasArrivedIsSpared(t *testing.T) {
	sharded, err := netio.Open(netio.Poll, 1)
	must(t, err)
	for path, network := range map[string]*netio.Network{"poll": sharded, "standard": netio.OpenStandard()} {
		defer network.Close()
		ln, err := network.Listen("127.0.0.1:0")
		must(t, err)
		defer ln.Close()
		client, err := net.Dial("tcp", ln.Addr().String())
		must(t, err)
		defer client.Close()
		socket, err := ln.Accept()
		must(t, err)
		defer socket.Close()

		table := new(connTable)
		table.add(&Conn{socket: socket, Info: downstream.Conn{Peer: socket.Peer()}})
		readable := make(chan struct{})
		socket.WhenReadable(func() { close(readable) })
		_, _ = io.WriteString(client, "G")
		<-readable
		if table.takeIdle(nil, time.Now()) != nil || table.takeIdle(&Conn{Info: downstream.Conn{Peer: socket.Peer()}}, time.Now()) != nil {
			t.Errorf("%s: it was taken", path)
		}
	}
}

func TestWhenANewcomerReplacesAConnectionOfAnEqualAddress(t *testing.T) {
	address := func(host byte) netip.AddrPort { return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, host}), 1) }
	for _, c := range []struct {
		host     byte // of the silent connection; the newcomer's is 1
		silence  time.Duration
		replaced bool
	}{{1, SilentFor - 1, false}, {1, SilentFor, true}, {2, LongIdle - 1, false}, {2, LongIdle, true}} {
		table, start := new(connTable), time.Now()
		busy := &Conn{socket: quietSocket{}, Info: downstream.Conn{Peer: address(3 - c.host)}}
		table.add(busy)
		busy.MarkBusy()
		table.add(&Conn{socket: quietSocket{}, Info: downstream.Conn{Peer: address(c.host)}, idleSince: start})
		if got := table.takeIdle(&Conn{Info: downstream.Conn{Peer: address(1)}}, start.Add(c.silence)) != nil; got != c.replaced {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
