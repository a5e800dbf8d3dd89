package gateway

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"sluice/proxy/internal/netio"
)

// connectFrom connects from 127.0.0.host, and waits until the gateway has decided on the connection.
func (r *rig) connectFrom(host byte) *peer {
	r.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, host)}}
	refused := r.refused.Load()
	socket, err := dialer.Dial("tcp", r.Addr().String())
	if err != nil {
		r.Skip("no second loopback address:", err)
	}
	r.Cleanup(func() { _ = socket.Close() })
	p := r.newPeer(socket)
	r.eventually("the connection is accepted", func() bool { return r.sessionOf(p) != nil || r.refused.Load() > refused })
	return p
}

// clientFrom is connectFrom with the rig's TLS.
func (r *rig) clientFrom(host byte) *peer {
	r.Helper()
	p := r.connectFrom(host)
	if r.front {
		r.must(p.startTLS(&tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw"}))
	}
	return p
}

func (r *rig) sessionOf(p *peer) (found *session) {
	for _, f := range r.fronts {
		f.mu.Lock()
		for s := range f.sessions {
			if s.socket.Peer().String() == p.LocalAddr().String() {
				found = s
			}
		}
		f.mu.Unlock()
	}
	return found
}

// awaitIdle waits until the connection has been idle for that long.
func (r *rig) awaitIdle(p *peer, length time.Duration) *peer {
	r.Helper()
	s := r.sessionOf(p)
	r.eventually("the connection is idle", func() bool {
		state := s.tracked.state.Load()
		return state > 0 && state <= idleState(time.Now().Add(-length)) && s.socket.Drained()
	})
	return p
}

// age makes an idle connection look older.
func (r *rig) age(p *peer) { r.sessionOf(p).tracked.state.Store(1) }

const patientServer = "$SERVER header_timeout = '1h'\n"

func TestEveryKindOfIdleConnectionMakesWayForAnotherAddress(t *testing.T) {
	wire(t, "$ROUTE "+patientServer+"max_connections = 1", func(r *rig) {
		r.origin.serveName("a")
		kinds := map[string]func(host byte) *peer{
			"silent": r.connectFrom,
			"kept alive": func(host byte) *peer {
				p := r.clientFrom(host)
				p.answers(get, 2)
				return p
			},
			"half a head": func(host byte) *peer { return r.clientFrom(host).send("GET / HT") },
		}
		if r.front {
			kinds["in a handshake"] = func(host byte) *peer { return r.connectFrom(host).send("\x16\x03\x01") }
			kinds["HTTP/2"] = func(host byte) *peer {
				p := r.connectFrom(host)
				if got := p.startH2().request(1, true, h2Fields("GET", "/", "gw")...).next(); got != "200" {
					r.Fatalf("got %s", got)
				}
				return p
			}
		}
		for kind, open := range kinds {
			idle := open(1)
			r.Log(kind)
			var other *peer
			// The gateway spares a connection while it has yet to read what that sent.
			r.eventually("the idle connection makes way", func() bool {
				r.awaitIdle(idle, 0)
				other = r.connectFrom(2)
				return r.sessionOf(other) != nil
			})
			idle.expectGone()
			if r.front {
				r.must(other.startTLS(&tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw"}))
			}
			other.send(get).expectReply(200, "a")
			r.must(other.Close())
			r.expectMetric("sluice_client_connections 0")
		}
		r.expectMetric(fmt.Sprint("sluice_client_connections_evicted_total ", len(kinds)))
		r.expectMetric("sluice_client_handshakes_failed_total 0")
	})
}

func TestARequestInProgressIsNeverEvicted(t *testing.T) {
	wire(t, plainFront+"$ROUTE $SERVER max_connections = 2", func(r *rig) {
		tunnel, far := r.openTunnel()
		client, upstream := r.pooled()
		client.send(get)
		upstream.expect(getUp)
		r.connectFrom(2).expectError(503)
		tunnel.send("still")
		far.expect("still")
		upstream.send(ok)
		client.expect(ok)

		// The refusal took it off the list of idle connections. It must be back on it.
		r.awaitIdle(client, 0)
		r.connectFrom(2)
		client.expectEnd()
	})
}

func TestAnHTTP2ConnectionWithAStreamIsNeverEvicted(t *testing.T) {
	r := secureRig(t, "$ROUTE $SERVER max_connections = 1")
	await := r.h2Call(r.h2Request("GET", "/", nil))
	upstream := r.origin.accept().expect(getUp)
	time.Sleep(100 * time.Millisecond) // past the time for which an idle one is spared
	if got, _ := r.connectFrom(2).rest(); got != "" {
		t.Errorf("a TLS client was sent %q", got)
	}
	upstream.send(ok)
	r.expectRead(await().Body, "ok")
}

func TestTheAddressWithTheMostConnectionsLosesItsLongestIdleOne(t *testing.T) {
	wire(t, plainFront+"$ROUTE "+patientServer+"max_connections = 4", func(r *rig) {
		r.origin.serveName("a")
		few, first, second, third := r.connectFrom(2), r.connectFrom(1), r.connectFrom(1), r.connectFrom(1)
		first.answers(get, 1)
		r.awaitIdle(first, 0)
		r.connectFrom(3)
		second.expectEnd()
		r.connectFrom(4)
		third.expectEnd()
		if got := few.answers(get, 1) + first.answers(get, 1); got != "aa" {
			r.Errorf("got %q", got)
		}
	})
}

func TestAnAddressAtTheLimitReplacesItsOwnIdleConnections(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE "+patientServer+"max_connections = 2")
	r.origin.serveName("a")
	start := time.Now()
	early, late := r.connectFrom(1), r.connectFrom(1)
	r.awaitIdle(late, silentFor)
	newcomer := r.connectFrom(1)
	if time.Since(start) >= longIdle {
		t.Skip("the machine is too busy to connect in time")
	}
	late.expectEnd()
	newcomer.answers(get, 1)
	early.answers(get, 1)

	r.age(r.awaitIdle(early, 0))
	r.connectFrom(1).send(get).expectReply(200, "a")
	early.expectEnd()
}

func TestEvictionCountsAProxiedClientsIPv6Site(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE "+patientServer+"max_connections = 3\nproxy_protocol = ['127.0.0.0/8']")
	r.origin.serveName("a")
	var clients []*peer
	for _, address := range []string{"2001:db8:2::1", "2001:db8:1:1::1", "2001:db8:1:2::1"} {
		p := r.connectFrom(1).send("PROXY TCP6 " + address + " ::1 5000 443\n")
		p.answers(get, 1)
		clients = append(clients, r.awaitIdle(p, 0))
	}
	r.connectFrom(1)
	clients[1].expectEnd()
	clients[0].send(get).expectReply(200, "a")
}

func TestIdleClientsMakeWayForUpstreamConnections(t *testing.T) {
	wire(t, plainFront+"$ROUTE "+patientServer, func(r *rig) {
		clients := []*peer{r.connectFrom(1), r.connectFrom(1), r.connectFrom(1), r.connectFrom(1)}
		r.age(clients[0])
		r.limitSockets(1, 10)
		clients[3].send(get)
		r.origin.accept().expect(getUp)
		clients[0].expectEnd()
		r.expectMetric("sluice_client_connections_evicted_total 1")

		r.limitSockets(0, 1) // now one that has only just come must go too
		clients[2].send(get)
		r.origin.accept().expect(getUp)
		clients[1].expectEnd()
	})
}

// limitSockets sets the two limits to that many more than are open.
func (r *rig) limitSockets(usual, most int) {
	next := *r.limits.Load()
	next.sockets = r.network.OpenSockets() + usual
	next.mostSockets = r.network.OpenSockets() + most
	r.limits.Store(&next)
}

func TestIdleUpstreamConnectionsGoBeforeNewClients(t *testing.T) {
	wire(t, plainFront+"$ROUTE "+patientServer, func(r *rig) {
		first, pooled := r.pass(get)
		pooled.send(ok)
		first.expect(ok)
		r.limitSockets(0, 20)
		clients := []*peer{r.connectFrom(1), r.connectFrom(1), r.connectFrom(1)}
		pooled.expectGone()
		for _, client := range clients {
			client.send(get)
			r.origin.accept().expect(getUp)
		}
	})
}

func TestBusyClientsLeaveHalfOfTheReserve(t *testing.T) {
	wire(t, plainFront+"$ROUTE", func(r *rig) {
		client, upstream := r.pass(get)
		r.limitSockets(0, 0)
		r.client(get).expectError(503)
		r.expectMetric("sluice_client_connections_refused_total 1")
		upstream.send(ok)
		client.expect(ok)
	})
}

// quietSocket is a socket without unread bytes.
type quietSocket struct{ netio.Conn }

func (quietSocket) Drained() bool { return true }

func TestAnIdleConnectionIsFoundAmongManyBusyOnes(t *testing.T) {
	g := &Gateway{conns: connTable{addresses: map[netip.Addr]*clientAddress{}}}
	var sessions []*session
	for i := range 1000 {
		s := &session{gateway: g, socket: quietSocket{}, peer: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, byte(i / 30)}), 1)}
		g.conns.add(s)
		s.markBusy()
		sessions = append(sessions, s)
	}
	for _, want := range []*session{sessions[999], sessions[0]} {
		want.markIdle(idleEpoch)
		if g.conns.takeIdle(nil, time.Now()) != want || want.markBusy() || g.conns.takeIdle(nil, time.Now()) != nil {
			t.Fatal("the one idle connection was not the one to go")
		}
	}
	for _, s := range sessions {
		g.conns.remove(s)
	}
	if len(g.conns.addresses)+len(g.conns.byCount) > 0 {
		t.Error("addresses are left")
	}
}

func TestAConnectionWhoseRequestHasArrivedIsSpared(t *testing.T) {
	for _, path := range []string{netio.Poll, "standard"} {
		network := openNetwork(t, path)
		defer network.Close()
		ln, err := network.Listen("127.0.0.1:0")
		r := &rig{T: t}
		r.must(err)
		defer ln.Close()
		client, err := net.Dial("tcp", ln.Addr().String())
		r.must(err)
		defer client.Close()
		socket, err := ln.Accept()
		r.must(err)
		defer socket.Close()

		table := connTable{addresses: map[netip.Addr]*clientAddress{}}
		table.add(&session{socket: socket, peer: socket.Peer()})
		readable := make(chan struct{})
		socket.WhenReadable(func() { close(readable) })
		_, _ = io.WriteString(client, "G")
		<-readable
		if table.takeIdle(nil, time.Now()) != nil || table.takeIdle(&session{peer: socket.Peer()}, time.Now()) != nil {
			t.Errorf("%s: it was taken", path)
		}
	}
}

func TestARequestWhoseBodyIsLateMakesWayUntilItsReplyBegins(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER max_connections = 2")
	answered, upstream := r.pass(halfPost)
	upstream.send(largeHead)
	answered.expect("HTTP/1.1 200 OK\n")
	silent, _ := r.pass(halfPost)
	r.connectFrom(2).expectError(503)

	r.eventually("it may go", func() bool { return r.sessionOf(silent).tracked.state.Load() > 0 })
	if r.sessionOf(answered).tracked.state.Load() > 0 {
		t.Error("so may the one that has a reply")
	}
	r.age(silent)
	r.connectFrom(2)
	silent.expectGone()
}

func TestALateBodyStopsMakingWayOnceItIsWholeOrAnswered(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	for response, more := range map[string]string{"": strings.Repeat("x", 99998), largeHead: "x"} {
		client, upstream := r.pass(halfPost)
		state := &r.sessionOf(client).tracked.state
		r.eventually("it may go", func() bool { return state.Load() > 0 })
		if response != "" {
			upstream.send(response)
			client.expect("HTTP/1.1 200 OK\n")
		}
		client.send(more)
		upstream.expect(more)
		<-time.After(50 * time.Millisecond) // for the next read to begin
		r.eventually("it stays", func() bool { return state.Load() <= 0 })
	}
}

func TestNoDialTakesTheLastDescriptors(t *testing.T) {
	t.Parallel()
	r := strictRig(t, "", "")
	client := r.connectFrom(1)
	r.limitSockets(0, 0)
	client.send(get).expectError(503)
	r.expectStates(503, "up", "closed")
}

func TestWhenANewcomerReplacesAConnectionOfAnEqualAddress(t *testing.T) {
	address := func(host byte) netip.AddrPort { return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, host}), 1) }
	for _, c := range []struct {
		host     byte // of the silent connection; the newcomer's is 1
		silence  time.Duration
		replaced bool
	}{{1, silentFor - 1, false}, {1, silentFor, true}, {2, longIdle - 1, false}, {2, longIdle, true}} {
		table, start := connTable{addresses: map[netip.Addr]*clientAddress{}}, time.Now()
		busy := &session{socket: quietSocket{}, peer: address(3 - c.host)}
		table.add(busy)
		busy.markBusy()
		table.add(&session{socket: quietSocket{}, peer: address(c.host), quietSince: start})
		if got := table.takeIdle(&session{peer: address(1)}, start.Add(c.silence)) != nil; got != c.replaced {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestALingeringConnectionMakesWay(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER max_connections = 1")
	refused := r.connectFrom(1).send("nonsense\n\n").expectError(400)
	go r.drip(refused, []byte("x"))
	r.eventually("another connection gets in", func() bool {
		<-time.After(100 * time.Millisecond)
		return r.sessionOf(r.connectFrom(2)) != nil
	})
}

func TestRefusalsAreBoundedInTimeAndNumber(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER max_connections = 1")
	r.pass(get)
	go r.drip(r.client("").expectError(503), []byte("x"))
	r.eventually("the refusal ends", func() bool { return r.refusing.Load() == 0 })
	r.refusing.Add(maxRefusing)
	r.client("").expectEnd()
}
