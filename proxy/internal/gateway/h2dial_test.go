package gateway

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"sluice/proxy/internal/upstream"

	"golang.org/x/net/http2"
)

const grpcPost = "POST / HTTP/1.1\nHost: gw\nContent-Type: application/grpc\nContent-Length: 0\n\n"

var strictH2Route = fmt.Sprintf(strings.Replace(strictRoute, "[[routes]]", "protocol = 'h2'\n[[routes]]", 1), "name = 'b'", "")

func TestAnInstanceThatTakesNoHTTP2StreamsIsUnreachable(t *testing.T) {
	t.Parallel()
	for name, greet := range map[string]func(*http2.Framer) error{
		"silence": func(*http2.Framer) error { return nil },
		"no streams": func(f *http2.Framer) error {
			return f.WriteSettings(http2.Setting{ID: http2.SettingMaxConcurrentStreams})
		},
	} {
		t.Log(name)
		r := plainRig(t, "")
		second := r.twoInstances("protocol = 'h2'\neject_after = 1\neject_for = '1h'", "connect_timeout = '500ms'")
		r.client(post)
		var greeting bytes.Buffer
		r.must(greet(http2.NewFramer(&greeting, nil)))
		first := r.origin.accept()
		_, _ = greeting.WriteTo(first) // The gateway may have given up.
		first.expectGone()
		second.accept()
		r.origin.expectNoConnection()
		if state := r.Instances("s")[0].State; state != "ejected" {
			t.Errorf("the instance is %s", state)
		}
	}
}

func TestAnInstanceThatHasSpokenHTTP2IsBlamedWhenItNoLongerDoes(t *testing.T) {
	t.Parallel()
	r := strictRig(t, "", "")
	client := r.client(grpcPost)
	upstream := r.origin.acceptH2().await(":method")
	r.must(upstream.WriteGoAway(1, http2.ErrCodeNo, nil))
	upstream.request(1, true, ":status", "204")
	client.expect("HTTP/1.1 204 No Content\n\n").send(grpcPost)
	r.origin.accept().closeWrite()
	r.expectStates(502, "ejected", "open")
}

func TestAFallbackToHTTP1IsForOneInstanceOnly(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	second := r.twoInstances("", "")
	r.client(grpcPost)
	first := r.origin.accept()
	r.must(r.origin.Close())
	first.send("HTTP/1.1 400 Bad Request\n\n")
	second.acceptH2().await(":method=POST")
}

func TestRequestsShareADialAndCanLeaveOrTimeOutWhileItLasts(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+routeTo("/hasty", "$URI", "connect_timeout = '50ms'")+"$ROUTE connect_timeout = '1h'")
	h := r.h2().get(1)
	r.origin.accept() // It never sends its settings.
	h.post(3)
	r.origin.acceptH2().await(":method=POST") // An upload has a dial of its own.
	h.request(5, true, h2Fields("GET", "/hasty", "gw")...).await("5 :status=504")
	r.origin.expectNoConnection()
	r.must(h.WriteRSTStream(1, http2.ErrCodeCancel))
	r.expectMetric(`sluice_requests_total{route="all",status="499"} 1`)
}

func TestWhichRequestsHaveAnHTTP2ConnectionToThemselves(t *testing.T) {
	t.Parallel()
	large := strings.Repeat("x", 40000)
	for name, c := range map[string]struct {
		send   func(h h2Peer, id uint32)
		shares bool
	}{
		"a long path":           {func(h h2Peer, id uint32) { h.request(id, true, h2Fields("GET", "/"+large[:8<<10], "gw")...) }, false},
		"a trailer":             {func(h h2Peer, id uint32) { h.post(id).data(id, false, "x").request(id, true, "x-sum", "1") }, false},
		"many fields":           {func(h h2Peer, id uint32) { h.get(id, slices.Repeat([]string{"x", "y"}, 100)...) }, false},
		"a large buffered body": {func(h h2Peer, id uint32) { h.post(id).data(id, true, large) }, false},
		"a gRPC stream":         {func(h h2Peer, id uint32) { h.request(id, false, grpcFields()...) }, true},
	} {
		t.Log(name)
		r := plainRig(t, h2Upstream+"$ROUTE filters = 'CacheRequestBody'")
		h := r.h2()
		c.send(h, 1)
		first := r.origin.acceptH2().await("1 :method")
		c.send(h, 3)
		if c.shares {
			first.await("3 :method")
		} else {
			r.origin.acceptH2().await("1 :method")
		}
	}
}

func TestAnIdleHTTP2ConnectionCanBeDroppedAndIsThenForgotten(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	client := r.client(get)
	upstream := r.origin.acceptH2().await(":method").respondOK(1)
	client.expect(ok)
	r.eventually("the connection is forgotten", func() bool {
		r.pools.DropIdle()
		return r.pools.Usage()[r.origin.host].Open == 0
	})
	upstream.expect("goaway 0 NO_ERROR", "closed")
}

func TestAnHTTP2UpstreamThatReadsNothingLosesItsConnection(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"stall_timeout = '300ms'\nping_interval = '1h'\n$ROUTE")
	client := r.client(fmt.Sprintf("POST / HTTP/1.1\nHost: gw\nContent-Length: %d\n\n", 1<<30))
	r.must(r.origin.acceptH2(streamWindow(1<<30)).await(":method").WriteWindowUpdate(0, 1<<30))
	go io.Copy(client, zeros{})
	r.eventually("the connection ends", func() bool { return r.pools.Usage()[r.origin.host].Open == 0 })
}

func TestEachRequestToTheGatewayItselfHasItsOwnConnectionAndFreesIt(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	self := r.Addr().String()
	r.reload(h2Upstream + routeTo("/", "http://"+self, ""))
	r.client(get).expectError(http.StatusLoopDetected)
	if dials := r.pools.Usage()[self].Connects; dials < upstream.MaxSelfHops {
		t.Errorf("%d connections were made", dials)
	}
	r.eventually("all are idle", func() bool {
		usage := r.pools.Usage()[self]
		return usage.Idle == usage.Open
	})
}

func TestAnUploadThatGetsNoWindowIsA504AtTheStallTimeout(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"stall_timeout = '100ms'\n$ROUTE timeout = '1h'")
	client := r.client(post)
	r.origin.acceptH2(streamWindow(0))
	client.expectError(504)
}

const hastyBreaker = "filters = [{ name = 'CircuitBreaker', args = { name = 'b', timeoutDuration = '300ms' } }]"

func TestADialThatOutlastsABreakersTimeoutCountsAgainstAnHTTP2Instance(t *testing.T) {
	t.Parallel()
	// Without the setting, the instance may be a healthy one that speaks HTTP/1.1.
	for protocol, want := range map[string]string{"protocol = 'h2'": "ejected", "": "up"} {
		r := plainRig(t, "[services.s]\ninstances = ['$URI']\neject_after = 1\n"+protocol+"\n"+routeTo("/", "lb://s", hastyBreaker))
		r.client(grpcPost).head()
		if state := r.Instances("s")[0].State; state != want {
			t.Errorf("%q: the instance is %s", protocol, state)
		}
	}
}

func TestARequestDialsAgainAfterAnotherRoutesShorterConnectTimeout(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "[services.s]\ninstances = ['$URI']\nprotocol = 'h2'\n"+routeTo("/hasty", "lb://s", "connect_timeout = '500ms'")+routeTo("/", "lb://s", ""))
	h := r.h2().request(1, true, ":method", "GET", ":scheme", "http", ":authority", "gw", ":path", "/hasty")
	r.origin.accept()
	h.get(3).await("1 :status=504")
	r.origin.acceptH2().await(":path=/ ").respondOK(1)
	h.await("3 :status=200")
}

func TestAGRPCTimeoutEndsTheWaitForAConnectionAndForAPlace(t *testing.T) {
	t.Parallel()
	call := strings.Replace(grpcPost, "\n\n", "\nGrpc-Timeout: 100m\n\n", 1)
	for _, queued := range []bool{false, true} {
		r := plainRig(t, "[services.s]\ninstances = ['$URI']\nprotocol = 'h2'\neject_after = 1\nmax_requests = 1\nqueue = 1\nqueue_timeout = '1h'\n"+
			routeTo("/", "lb://s", "connect_timeout = '1h'"))
		if queued {
			r.client(get)
			r.origin.accept()
		}
		if head := r.client(call).head(); !strings.Contains(head, "Grpc-Status: 4") {
			t.Errorf("queued: %t; got %s", queued, head)
		}
		if state := r.Instances("s")[0].State; state != "up" {
			t.Errorf("queued: %t; the instance is %s", queued, state)
		}
	}
}

func TestARequestsDeadlineDoesNotEndTheDialThatItShares(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.reload("[services.s]\ninstances = ['$URI']\nprotocol = 'h2'\n" + routeTo("/hasty", "lb://s", hastyBreaker) + routeTo("/", "lb://s", ""))
	client := r.client("GET /hasty HTTP/1.1\nHost: gw\n\n").expectError(504)
	client.send(get)
	r.origin.acceptH2().await(":path=/ ").respondOK(1)
	client.expect(ok)
}
