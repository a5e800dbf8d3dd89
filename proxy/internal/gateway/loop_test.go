package gateway

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/upstream"
)

const maxSelfHops = upstream.MaxSelfHops

func TestARouteToTheGatewayItselfEnds(t *testing.T) {
	wire(t, plainFront, func(r *rig) {
		port := r.Addr().(*net.TCPAddr).Port
		for _, host := range []string{"127.0.0.1", "localhost"} {
			r.reload(fmt.Sprintf(`[[routes]]
id = "loop-%[1]s"
uri = "http://%[1]s:%[2]d"
predicates = "Path=/loop"
filters = "Retry=3"
[[routes]]
id = "hop"
uri = "http://%[1]s:%[2]d"
predicates = "Path=/hop/**"
filters = "StripPrefix=1"
$ROUTE`, host, port))
			client := r.client("")
			for range 2 { // the second time, the connections come from the pool
				client.send("GET /loop HTTP/1.1\nHost: gw\n\n").expectError(http.StatusLoopDetected)
				client.send("GET " + strings.Repeat("/hop", maxSelfHops) + "/ HTTP/1.1\nHost: gw\n\n")
				r.origin.accept().expect(getUp).send(okClosed)
				client.expect(ok)
			}
			r.expectMetric(fmt.Sprintf(`sluice_requests_total{route="loop-%s",status="508"} %d`, host, 2*(maxSelfHops+1)))
		}
	})
}

func TestCDNLoopEndsALoopThroughAnotherHost(t *testing.T) {
	t.Parallel()
	const named = "$SERVER cdn_loop = 'edge.test'\n"
	r := plainRig(t, named+"$ROUTE")
	const request = "GET / HTTP/1.1\nHost: gw\nCDN-Loop: other; a=\"b\", edge.test.org\n"
	const forwarded = request + "CDN-Loop: edge.test\n\n"
	client := r.client(request + "\n")
	upstream := r.origin.accept().expect(upstreamed(forwarded)).send(ok)
	client.expect(ok).send(request + "\n")
	upstream.expect(upstreamed(forwarded)).reset()
	r.origin.accept().expect(upstreamed(forwarded)).send(ok) // a repeat names the gateway once
	client.expect(ok)
	client.send(getWith(`CDN-Loop: "` + strings.Repeat(", Edge.Test;v=1", maxSelfHops+1))).expectError(http.StatusLoopDetected)

	other := plainRig(t, fmt.Sprintf("[[routes]]\nid = 'back'\nuri = 'http://%s'", r.Addr()))
	r.reload(fmt.Sprintf(named+"[[routes]]\nid = 'there'\nuri = 'http://%s'", other.Addr()))
	client.send(get).expectError(http.StatusLoopDetected)
	other.expectMetric(fmt.Sprintf(`sluice_requests_total{route="back",status="508"} %d`, maxSelfHops+1))
}

func TestALoopThroughForwardAuthEnds(t *testing.T) {
	t.Parallel()
	const asking = "[[routes]]\nid = 'asks'\nuri = 'no://op'\nfilters = ['ForwardAuth=http://%s/verify']\n"
	const passing = "[[routes]]\nid = 'passes'\nuri = 'http://%s'\npredicates = 'Path=/verify'\nfilters = 'SetPath=/'\n"
	r := plainRig(t, "")
	other := plainRig(t, fmt.Sprintf(passing, r.Addr()))
	client := r.client("")
	asked := 0
	for _, c := range []struct {
		config string
		asks   int
	}{
		{fmt.Sprintf(asking, r.Addr()), maxSelfHops + 1},
		{fmt.Sprintf(passing+asking, r.Addr(), r.Addr()), (maxSelfHops + 1) / 2},
		{fmt.Sprintf("$SERVER cdn_loop = 'edge.test'\n"+asking, other.Addr()), maxSelfHops + 2},
	} {
		r.reload(c.config)
		for range 2 { // the second time, the connections come from the pool
			client.send(get).expectError(http.StatusLoopDetected)
			asked += c.asks
			r.expectMetric(fmt.Sprintf(`sluice_requests_total{route="asks",status="508"} %d`, asked))
		}
	}
}

func TestARequestIsForwardedEightTimesAtMost(t *testing.T) {
	wire(t, "", func(r *rig) {
		var visits atomic.Int64
		r.addFilter("Count", func(*pipeline.Request) error {
			visits.Add(1)
			return nil
		})
		r.reload(routeTo("/", "forward:/", "filters = 'Count'"))
		if r.client(get).expectError(http.StatusLoopDetected); visits.Load() != 9 {
			r.Errorf("the route ran %d times", visits.Load())
		}
	})
}
