package gateway

import (
	"log/slog"
	"net"
	"testing"

	"sluice/proxy/internal/netio"
)

func TestAGetWhoseClientHasResetInTheBacklogIsNotForwarded(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	ln, err := netio.ListenTCP("127.0.0.1:0")
	r.must(err)
	queue := func(request string) *peer {
		socket, err := net.Dial("tcp", ln.Addr().String())
		r.must(err)
		t.Cleanup(func() { _ = socket.Close() })
		return r.newPeer(socket).send(request)
	}
	queue(get).reset()
	queue("HEAD / HTTP/1.1\nHost: gw\n\n").reset()
	queue(post).reset()
	queue("GET /half-closed HTTP/1.1\nHost: gw\n\n").closeWrite()

	network := openNetwork(t, netio.Poll)
	network.Sockets = func(string) (net.Listener, error) { return ln, nil }
	config, table := r.compile("")
	r.Gateway, err = Start(network, config, table, slog.New(slog.DiscardHandler))
	r.must(err)
	t.Cleanup(r.Close)

	r.expectMetric(`sluice_requests_total{route="",status="499"} 2`)
	forwarded := map[string]bool{}
	for range 2 {
		line, _ := r.origin.accept().in.ReadString('\n')
		forwarded[line] = true
	}
	if !forwarded["POST / HTTP/1.1\r\n"] || !forwarded["GET /half-closed HTTP/1.1\r\n"] {
		t.Errorf("forwarded %v", forwarded)
	}
}
