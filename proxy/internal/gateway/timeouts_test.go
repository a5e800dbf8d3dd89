package gateway

import (
	"net/http"
	"testing"
	"time"
)

func TestTheTimeoutOfAForwardingRouteHolds(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.origin.serve(func(_ http.ResponseWriter, request *http.Request) {
		select {
		case <-request.Context().Done():
		case <-time.After(300 * time.Millisecond):
		}
	})
	const short, long = "timeout = '30ms'", "timeout = '1m'"
	fallback := short + "\nfilters = [{ name = 'CircuitBreaker', args = { fallbackUri = 'forward:/b', timeoutDuration = '1m' } }]"
	for config, status := range map[string]int{
		routeTo("/a", "forward:/b", short) + routeTo("/b", "$URI", ""):                                     504,
		routeTo("/a", "forward:/b", short) + routeTo("/b", "forward:/c", "") + routeTo("/c", "$URI", long): 504,
		routeTo("/a", "forward:/b", long) + routeTo("/b", "$URI", short):                                   504,
		"$UPSTREAM " + short + routeTo("/a", "forward:/b", long) + routeTo("/b", "$URI", ""):               200,
		routeTo("/a", "$URI", fallback) + routeTo("/b", "$URI", ""):                                        200,
	} {
		t.Log(config)
		r.reload(config)
		r.client(getting("/a")).expectReply(status, "")
	}
}

func TestAResponsesHeadHasTheTimeoutInAll(t *testing.T) {
	fullWire(t, "$ROUTE timeout = '500ms'", func(r *rig) {
		client, upstream := r.pass(get)
		go r.drip(upstream.send("HTTP/1.1 200 OK\nX-Pad: "), []byte("p"))
		client.expectError(504)
	})
}

func TestEmptyLinesKeepNoConnectionOpen(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER header_timeout = '300ms'")
	client := r.client("")
	go r.drip(client, []byte("\r\n"))
	client.expectGone()
}

func TestALingeringCloseEndsWhenTheClientIsSilent(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.client("nonsense\n\n").expectError(400)
	r.expectMetric("sluice_client_connections 0")
}
