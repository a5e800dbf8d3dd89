package gateway

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/netio"
)

// connectFrom connects from 127.0.0.host, and waits until the gateway has decided on the connection.
func (r *rig) connectFrom(host byte) *peer {
	r.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, host)}}
	refused := r.counter("sluice_client_connections_refused_total")
	socket, err := dialer.Dial("tcp", r.Addr().String())
	if err != nil {
		r.Skip("no second loopback address:", err)
	}
	r.Cleanup(func() { _ = socket.Close() })
	p := r.newPeer(socket)
	r.eventually("the connection is accepted", func() bool {
		return r.connOf(p) != nil || r.counter("sluice_client_connections_refused_total") > refused
	})
	return p
}

// clientFrom is connectFrom with the rig's TLS and protocol.
func (r *rig) clientFrom(host byte) *peer {
	r.Helper()
	return r.connectFrom(host).start()
}

// connOf returns the gateway's side of a connection, or nil.
func (r *rig) connOf(p *peer) *listener.Conn {
	for _, conn := range r.listeners.Conns() {
		if conn.Info.Socket.Peer().String() == p.LocalAddr().String() {
			return conn
		}
	}
	return nil
}

func (r *rig) allParked() bool {
	return !slices.ContainsFunc(r.listeners.Conns(), func(conn *listener.Conn) bool { return !conn.Parked() })
}

func evictable(conn *listener.Conn) bool {
	_, idle := conn.Evictable()
	return idle
}

// awaitIdle waits until the connection has been idle for that long.
func (r *rig) awaitIdle(p *peer, length time.Duration) *peer {
	r.Helper()
	conn := r.connOf(p)
	r.eventually("the connection is idle", func() bool {
		since, idle := conn.Evictable()
		return idle && time.Since(since) >= length && conn.Info.Socket.(netio.Conn).Drained()
	})
	return p
}

// age makes an idle connection look older.
func (r *rig) age(p *peer) {
	conn := r.connOf(p)
	r.eventually("the connection looks old", func() bool {
		conn.MarkBusy()
		conn.MarkIdle(time.Now().Add(-time.Hour))
		since, idle := conn.Evictable()
		return idle && time.Since(since) >= time.Hour
	})
}

func (r *rig) changeLimits(change func(*listener.Limits)) {
	config, _ := r.Current()
	limits := r.listeners.Limits()
	change(&limits)
	r.listeners.Apply(&config.Server, limits)
}

// limitSockets sets the two limits to that many more than are open.
func (r *rig) limitSockets(usual, most int) {
	r.changeLimits(func(limits *listener.Limits) {
		limits.Sockets = r.network.OpenSockets() + usual
		limits.MostSockets = r.network.OpenSockets() + most
	})
}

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
				return r.connOf(other) != nil
			})
			idle.expectGone()
			other.start().send(get).expectReply(200, "a")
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
		first.start().answers(get, 1)
		r.awaitIdle(first, 0)
		r.connectFrom(3)
		second.expectEnd()
		r.connectFrom(4)
		third.expectEnd()
		if got := few.start().answers(get, 1) + first.answers(get, 1); got != "aa" {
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
	r.awaitIdle(late, listener.SilentFor)
	newcomer := r.connectFrom(1)
	if time.Since(start) >= listener.LongIdle {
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
		clients[3].start().send(get)
		r.origin.accept().expect(getUp)
		clients[0].expectEnd()
		r.expectMetric("sluice_client_connections_evicted_total 1")

		r.limitSockets(0, 1) // now one that has only just come must go too
		clients[2].start().send(get)
		r.origin.accept().expect(getUp)
		clients[1].expectEnd()
	})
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
			client.start().send(get)
			r.origin.accept().expect(getUp)
		}
	})
}

func TestBusyClientsLeaveHalfOfTheReserve(t *testing.T) {
	wire(t, plainFront+"$ROUTE", func(r *rig) {
		client, upstream := r.pass(get)
		r.limitSockets(0, 0)
		r.refusedClient()
		r.expectMetric("sluice_client_connections_refused_total 1")
		upstream.send(ok)
		client.expect(ok)
	})
}

func TestARequestWhoseBodyIsLateMakesWayUntilItsReplyBegins(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER max_connections = 2")
	answered, upstream := r.pass(halfPost)
	upstream.send(largeHead)
	answered.expect("HTTP/1.1 200 OK\n")
	silent, _ := r.pass(halfPost)
	r.connectFrom(2).expectError(503)

	r.eventually("it may go", func() bool { return evictable(r.connOf(silent)) })
	if evictable(r.connOf(answered)) {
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
		conn := r.connOf(client)
		r.eventually("it may go", func() bool { return evictable(conn) })
		if response != "" {
			upstream.send(response)
			client.expect("HTTP/1.1 200 OK\n")
		}
		client.send(more)
		upstream.expect(more)
		<-time.After(50 * time.Millisecond) // for the next read to begin
		r.eventually("it stays", func() bool { return !evictable(conn) })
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

func TestALingeringConnectionMakesWay(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER max_connections = 1")
	refused := r.connectFrom(1).send("nonsense\n\n").expectError(400)
	go r.drip(refused, []byte("x"))
	r.eventually("another connection gets in", func() bool {
		<-time.After(100 * time.Millisecond)
		return r.connOf(r.connectFrom(2)) != nil
	})
}

func TestRefusalsAreBoundedInTimeAndNumber(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER max_connections = 1")
	r.pass(get)
	r.changeLimits(func(limits *listener.Limits) { limits.Refusing = 1 })
	go r.drip(r.client("").expectError(503), []byte("x"))
	r.eventually("the refusal ends, and leaves room for another", func() bool {
		got, _ := r.client("").rest()
		return got != ""
	})
	r.changeLimits(func(limits *listener.Limits) { limits.Refusing = 0 })
	r.client("").expectEnd()
}
