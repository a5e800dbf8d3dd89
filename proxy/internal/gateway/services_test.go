package gateway

import (
	"fmt"
	"net"
	"net/http"
	"testing"
)

func TestHealthIsCheckedOnItsOwnPort(t *testing.T) {
	wire(t, "", func(r *rig) {
		r.origin.serveName("a")
		management := r.newOrigin("127.0.0.1:0")
		r.reload(fmt.Sprintf("[services.s]\ninstances = ['$URI']\nhealth = { path = '/health', port = %d, interval = '10ms', timeout = '1m' }", management.Addr().(*net.TCPAddr).Port))
		answer := func(response string) {
			management.accept().expect("GET /health HTTP/1.1\nHost: " + management.host + "\n").send(response)
		}
		expectState := func(state string) {
			r.Helper()
			r.expectMetric(`sluice_service_instances{service="s",state="` + state + `"} 1`)
		}
		answer(unavailable) // the very first check is enough
		expectState("down")
		answer(ok)
		expectState("up")
		answer(unavailable)
		r.eventually("the next check", func() bool { return len(management.conns) > 0 })
		expectState("up")
		answer(unavailable)
		expectState("down")
	})
}

func TestMaxRequestsHoldsForAnAddressThatAFilterChose(t *testing.T) {
	t.Parallel()
	const config = "$UPSTREAM max_requests = 1\nqueue = 0\n[[routes]]\nid = 'a'\nuri = 'no://op'\nfilters = 'SetRequestUri=$URI/'"
	r := plainRig(t, config)
	client, upstream := r.pass(get)
	r.client(get).expectError(http.StatusServiceUnavailable)
	r.reload(config)
	r.client(get).expectError(http.StatusServiceUnavailable)
	upstream.send(okClosed)
	client.expect(ok).send(get)
	r.origin.accept().expect(getUp)
}
