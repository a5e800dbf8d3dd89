package gateway

import "testing"

const (
	handshake = "GET /chat HTTP/1.1\nHost: gw\nSec-WebSocket-Key: k\nUpgrade: websocket\nConnection: Upgrade\n\n"
	switched  = "HTTP/1.1 101 Switching Protocols\nSec-WebSocket-Accept: a\nUpgrade: websocket\nConnection: Upgrade\n\n"
)

func (r *rig) openTunnel() (client, upstream *peer) {
	r.Helper()
	client, upstream = r.pass(handshake)
	upstream.send(switched)
	return client.expect(switched), upstream
}

func TestATunnelCarriesBytesAcrossAReloadAndAHalfClose(t *testing.T) {
	wire(t, "", func(r *rig) {
		client := r.client(handshake + "early\x00")
		upstream := r.origin.accept().expect(upstreamed(handshake)).send(switched + "\xffeager").expect("early\x00")
		client.expect(switched + "\xffeager")

		r.reload("[[routes]]\nid = 'other'\nuri = 'http://127.0.0.1:1'")
		client.send(get).closeWrite()
		upstream.expect(get).expectEnd()
		r.must(upstream.send("last").Close())
		client.expect("last").expectEnd()
		if r.overH2 {
			r.must(client.Close()) // The tunnel was only a stream.
		}
		r.expectMetric("sluice_client_connections 0")
	})
}

func TestAResetEndsBothSidesOfATunnel(t *testing.T) {
	wire(t, "", func(r *rig) {
		client, upstream := r.openTunnel()
		upstream.reset()
		if _, err := client.rest(); err == nil {
			r.Error("a reset was passed on as a close")
		}
		client, upstream = r.openTunnel()
		client.reset()
		upstream.expectGone()
	})
}

func TestASilentTunnelEnds(t *testing.T) {
	wire(t, "$ROUTE $SERVER tunnel_timeout = '100ms'", func(r *rig) {
		client, upstream := r.openTunnel()
		client.expectGone()
		upstream.expectGone()
	})
}

func TestARefusedHandshakeReachesTheClientAsItWas(t *testing.T) {
	const refusal = "HTTP/1.1 426 Upgrade Required\nSec-WebSocket-Version: 13\nUpgrade: websocket\nContent-Length: 2\nConnection: Upgrade\n\nno"
	wire(t, "", func(r *rig) {
		client, upstream := r.pass(handshake)
		upstream.send(refusal)
		stillWorks(client.expect(refusal), upstream)
	})
}

func TestAHalfClosedTunnelEndsAtTheStallTimeout(t *testing.T) {
	wire(t, "$ROUTE $SERVER tunnel_timeout = '1h'\nstall_timeout = '100ms'", func(r *rig) {
		client, _ := r.openTunnel()
		client.closeWrite()
		client.expectGone()
	})
}
