package gateway

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"sluice/proxy/internal/http1server"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/netio"
)

func TestASilentUpstreamIsA504AndIsNotAskedAgain(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pooled()
		r.reload("$ROUTE timeout = '100ms'")
		client.send(get).expectError(504)
		upstream.expect(getUp).expectGone()
		r.origin.expectNoConnection()
	})
}

func TestAnUpstreamThatTakesNoUploadIsA504(t *testing.T) {
	heavyFullWire(t, "$ROUTE timeout = '500ms'", func(r *rig) {
		client, _ := r.pass(hugePost)
		go io.CopyN(client, zeros{}, 32<<20)
		client.expectError(504)
	})
}

func TestAMuteTLSHandshake(t *testing.T) {
	t.Parallel()
	r := newRig(t, variant{io: netio.Poll, tls: true}, "$ROUTE $UPSTREAM connect_timeout = '100ms'")
	r.client(get).expectError(504)
	r.origin.accept()

	r.reload("$ROUTE $UPSTREAM connect_timeout = '1h'")
	client := r.client(get)
	upstream := r.origin.accept()
	r.must(client.Close())
	upstream.in.Reset(upstream.socket)
	upstream.expectGone()
}

func TestSlowClients(t *testing.T) {
	heavyWire(t, "$ROUTE $SERVER header_timeout = '1s'\nidle_timeout = '400ms'\nstall_timeout = '200ms'", func(r *rig) {
		silent, slow := r.client(""), r.client("GET / HT")
		silent.expectEnd()
		if !r.overH2 { // There, half a request line has sent nothing.
			slow.expectError(408)
		}
		slow.expectEnd()

		client, upstream := r.pass(chunkedPost)
		client.expectError(408).expectEnd()
		upstream.expectGone()

		_, upstream = r.pass(get) // this client never reads
		upstream.send("HTTP/1.1 200 OK\nContent-Length: 1000000000\n\n")
		if n, _ := io.CopyN(upstream, zeros{}, 1e9); n > 64<<20 {
			r.Errorf("the gateway took %d MB that it could not pass on", n>>20)
		}
		upstream.expectGone()

		client, _ = r.pooled()
		client.expectEnd()
	})
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { return len(p), nil }

func TestAStalledReplyIsCut(t *testing.T) {
	const start = "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n1\na\n"
	fullWire(t, "$ROUTE $UPSTREAM stall_timeout = '300ms'", func(r *rig) {
		client, upstream := r.pass(get)
		upstream.send(start)
		client.expect(start).expectEnd()
		upstream.expectGone()
	})
}

func TestALiveStreamOutlastsEveryTimeout(t *testing.T) {
	const config = "$ROUTE timeout = '1s'\n$SERVER header_timeout = '1s'\nidle_timeout = '1s'\nstall_timeout = '1s'\n$UPSTREAM stall_timeout = '1s'"
	wire(t, config, func(r *rig) {
		trickle := func(from, to *peer) {
			for range 12 {
				<-time.After(100 * time.Millisecond)
				from.send("1\nx\n")
				to.expect("1\nx\n")
			}
		}
		client, upstream := r.pass(chunkedPost)
		trickle(client, upstream)
		upstream.send("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n")
		client.expect("HTTP/1.1 200 OK\nConnection: close\nTransfer-Encoding: chunked\n\n")
		trickle(upstream, client) // while the upload rests
		client.send("0\n\n")
		upstream.expect("0\n\n").send("0\n\n")
		client.expect("0\n\n")
	})
}

func TestAClientThatLeavesFreesItsUpstream(t *testing.T) {
	fullWire(t, "$ROUTE timeout = '1h'\n$UPSTREAM stall_timeout = '1h'", func(r *rig) {
		var upstreams []*peer
		for _, start := range []string{"", "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n", "HTTP/1.1 200 OK\nContent-Length: 999999\n\n"} {
			client, upstream := r.pass(get)
			upstream.send(start)
			r.must(client.expect(start).Close())
			upstreams = append(upstreams, upstream)
		}
		for _, upstream := range upstreams {
			upstream.expectGone()
		}
		r.expectMetric(`sluice_requests_total{route="all",status="499"} 1`)
	})
}

func TestAClientThatOnlyFinishedSendingGetsASlowReply(t *testing.T) {
	http1Wire(t, "", func(r *rig) {
		client, upstream := r.pass(get)
		client.closeWrite()
		client.expect("HTT") // the probes
		upstream.send(ok)
		client.expect(strings.TrimPrefix(ok, "HTT")).expectEnd()
	})
}

// refusedClient expects the 503 of a plain listener. That is HTTP/1.1, since it comes before anything is read.
func (r *rig) refusedClient() *peer {
	r.Helper()
	return r.dial(0).send(get).expectError(503)
}

func TestTheConnectionCap(t *testing.T) {
	wire(t, plainFront+"$ROUTE $SERVER max_connections = 1", func(r *rig) {
		client, upstream := r.pooled()
		r.refusedClient().expectEnd()
		stillWorks(client, upstream)
		r.must(client.Close())
		r.expectMetric("sluice_client_connections 0")
		r.client("GET /.. HTTP/1.1\nHost: gw\n\n").expectError(400)
		r.expectMetric("sluice_client_connections_refused_total 1")
	})
}

func TestAnIdleConnectionIsParkedAndComesBack(t *testing.T) {
	wire(t, "", func(r *rig) {
		client, upstream := r.pooled()
		for range 2 {
			r.eventually("the connection is parked", r.allParked)
			stillWorks(client, upstream)
		}
	})
}

func (r *rig) startDrain() <-chan struct{} {
	drained := make(chan struct{})
	go func() {
		r.Drain(nil)
		close(drained)
	}()
	r.eventually("the listener closes", func() bool {
		conn, err := net.Dial("tcp", r.Addr().String())
		return err != nil || conn.Close() != nil
	})
	return drained
}

func TestDrainLetsRequestsFinish(t *testing.T) {
	wire(t, "$ROUTE $SERVER drain_timeout = '1h'\nheader_timeout = '1h'", func(r *rig) {
		busy, upstream := r.pass(get)
		idle, _ := r.pooled()
		silent := r.client("")
		drained := r.startDrain()
		if r.Ready() {
			r.Error("ready while draining")
		}
		idle.expectEnd()
		silent.expectEnd()
		upstream.send(ok)
		busy.expect(okClosed).expectEnd()
		for _, client := range []*peer{idle, silent, busy} {
			_ = client.Close() // Or the gateway lingers. With TLS it is a write, which may fail.
		}
		<-drained
	})
}

func TestDrainWaitsLongerForAFirstRequest(t *testing.T) {
	http1Wire(t, "", func(r *rig) {
		idle, upstream := r.pooled()
		began := time.Now()
		fresh := r.client("")
		drained := r.startDrain()
		idle.expectEnd()
		if <-time.After(http1server.ParkAfter); time.Since(began) > listener.FirstRequestGrace*3/4 {
			r.Skip("the machine is too busy to send within the grace")
		}
		r.must(upstream.Close())
		r.origin.serveName("ok")
		if got := fresh.answers(get, 1); got != "ok" {
			r.Errorf("got %q", got)
		}
		r.must(fresh.Close())
		<-drained
	})
}

func TestDrainEndsAtItsTimeout(t *testing.T) {
	wire(t, "$ROUTE $SERVER drain_timeout = '100ms'", func(r *rig) {
		client, _ := r.openTunnel()
		<-r.startDrain()
		r.Close()
		if _, err := client.rest(); err == nil {
			r.Error("the cut looked like a close")
		}
	})
}
