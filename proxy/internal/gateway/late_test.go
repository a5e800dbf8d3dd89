package gateway

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"sluice/chain/builtin"
	"sluice/proxy/internal/netio"
)

const (
	okLine    = "HTTP/1.1 200 OK\n"
	chunked   = "Transfer-Encoding: chunked\n\n"
	eventHead = okLine + "Content-Type: text/event-stream\n" + chunked // which is passed on at once
	oneChunk  = "2\nok\n0\n\n"
)

// loseAfterHead has the first instance send a head, and close once the client has that.
func (r *rig) loseAfterHead(head string) (client *peer) {
	r.Helper()
	client, upstream := r.pass(get)
	upstream.send(head)
	client.expect(head)
	r.must(upstream.Close())
	return client
}

// expectCut wants nothing more on the connection, and the cut counted.
func (r *rig) expectCut(client *peer) {
	r.Helper()
	if rest, _ := client.rest(); rest != "" {
		r.Errorf("got %q", rest)
	}
	r.expectMetric("sluice_replies_cut_total 1")
}

func TestAGetFailsOverAfterTheClientHasItsHead(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		second := r.twoInstances("eject_after = 1", "filters = ['CircuitBreaker=b']")
		const head = okLine + "Date: 1\nX-Instance: a\nX-Request-Id: 1\nX-B3-TraceId: 1\nX-B3-Sampled: 1\nX-Process-Time: 1\nServer-Timing: 1\nETag: \"7\"\nVary: Accept\n" + chunked
		client := r.loseAfterHead(head)
		upstream := second.accept().expect(second.at(get))
		upstream.send("HTTP/1.1 103 Early Hints\n\n" + okLine + "vary: Accept\netag: \"7\"\nDate: 2\nX-Instance: b\n" + chunked + "2\nok\n")
		client.expect("2\nok\n")
		upstream.send("0\nX-Sum: 1\n\n")
		client.expect("0\nX-Sum: 1\n\n")
		r.expectStates(200, "ejected", "closed")
		r.expectMetric("sluice_upstream_failovers_total 1")
		r.expectMetric("sluice_replies_cut_total 0")

		client.send(get)
		upstream.expect(second.at(get)).send(ok)
		client.expect(ok)
	})
}

func TestALateFailoverTakesAnyFramingOfTheSameBody(t *testing.T) {
	t.Parallel()
	const events = okLine + "Content-Type: text/event-stream\n"
	for name, test := range map[string]struct{ first, second, want string }{
		"a length":        {eventHead, events + "Content-Length: 2\n\nok", oneChunk},
		"none at all":     {eventHead, events + "Content-Length: 0\n\n", "0\n\n"},
		"until the close": {eventHead, events + "\nok", oneChunk},
		"the same length": {events + "Content-Length: 2\n\n", events + "Content-Length: 2\n\nok", "ok"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := plainRig(t, "")
			second := r.twoInstances("", "")
			client := r.loseAfterHead(test.first)
			r.must(second.accept().expect(second.at(get)).send(test.second).Close())
			client.expect(test.want)
		})
	}
}

func TestABodyIsNeverPutUnderAHeadThatIsWrongForIt(t *testing.T) {
	t.Parallel()
	const events = okLine + "Content-Type: text/event-stream\n"
	tests := map[string][2]string{
		"status":    {eventHead, strings.Replace(eventHead, "200 OK", "500 Oops", 1) + oneChunk},
		"length":    {events + "Content-Length: 2\n\n", events + "Content-Length: 3\n\nabc"},
		"no length": {events + "Content-Length: 2\n\n", eventHead + oneChunk},
		"one more":  {eventHead, events + "Content-Encoding: gzip\n" + chunked + oneChunk},
		"order":     {events + "Content-Encoding: gzip\nContent-Encoding: br\n" + chunked, events + "Content-Encoding: br\nContent-Encoding: gzip\n" + chunked},
		"one less":  {events + "Set-Cookie: a=1\n" + chunked, eventHead + oneChunk},
	}
	for name := range strings.FieldsSeq(`Age Cache-Control Content-Security-Policy Content-Range Digest ETag Last-Modified
		Link Location Mcp-Session-Id Repr-Digest Set-Cookie Vary X-CSRF-Token CDN-Cache-Control Surrogate-Control Expires
		Authentication-Info WWW-Authenticate Grpc-Encoding X-Total-Count X-Signature-Ed25519 X-Upstream-Token X-Unheard-Of
		Content-Duration X-Podcast-Episode X-Upstream-User X-Amz-Server-Side-Encryption X-Tripod X-Due-Date`) {
		tests[name] = [2]string{events + name + ": 1\n" + chunked, events + name + ": 2\n" + chunked + oneChunk}
	}
	for name, heads := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := plainRig(t, "")
			second := r.twoInstances("eject_after = 1", "filters = [{ name = 'CircuitBreaker', args = { name = 'b', slidingWindowSize = 1 } }]")
			client := r.loseAfterHead(heads[0])
			second.accept().expect(second.at(get)).send(heads[1]).expectGone()
			r.expectCut(client)
			r.expectStates(200, "ejected", "open")
			if state := r.Instances("s")[1].State; state != "up" {
				t.Errorf("the instance that answered is %s", state)
			}
		})
	}
}

func TestWhatNeverFailsOverLate(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ request, afterHead string }{
		"a POST":                 {request: "POST / HTTP/1.1\nHost: gw\nContent-Length: 0\n\n"},
		"a body with a trailer":  {request: "PUT / HTTP/1.1\nHost: gw\n" + chunked + "0\nX-Sum: 1\n\n"},
		"a signed-in connection": {request: "GET / HTTP/1.1\nHost: gw\nAuthorization: NTLM abcd\n\n"},
		"a body that has begun":  {request: get, afterHead: "1\nx\n"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := plainRig(t, "")
			second := r.twoInstances("", "")
			client, upstream := r.pass(test.request)
			upstream.send(eventHead)
			client.expect(eventHead)
			upstream.send(test.afterHead)
			client.expect(test.afterHead)
			r.must(upstream.Close())
			r.expectCut(client)
			second.expectNoConnection()
		})
	}
}

func TestALateFailoverLeavesNothingOfTheFirstInstanceOrItsOwnConnection(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	second := r.twoInstances("", "")
	client, upstream := r.pass(get)
	upstream.send(eventHead)
	client.expect(eventHead)
	r.must(upstream.send("0\nX-First: 1\n").Close())
	r.must(second.accept().expect(second.at(get)).send(okLine + "Content-Type: text/event-stream\n\nok").Close())
	client.expect(oneChunk)
	r.expectMetric(`sluice_requests_total{route="a",status="200"} 1`)
	r.expectMetric(fmt.Sprintf(`sluice_upstream_connections{upstream=%q,state="idle"} 0`, second.host))
}

func TestAWaitingStreamTakesNothingFromTheBudget(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.twoInstances("", "")
	client, upstream := r.pass("GET / HTTP/1.1\nHost: gw\nCookie: " + strings.Repeat("x", 30<<10) + "\n\n")
	upstream.send(eventHead)
	client.expect(eventHead)
	r.expectBuffered(0)
}

func TestASilentStreamIsNotAskedForAgain(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	second := r.newOrigin("127.0.0.1:0")
	r.reload(fmt.Sprintf("$UPSTREAM\nstall_timeout = '50ms'\n[services.s]\ninstances = ['$URI', '%s']\n[[routes]]\nid = 'a'\nuri = 'lb://s'", second.uri))
	client, upstream := r.pass(get)
	upstream.send(eventHead)
	r.expectCut(client.expect(eventHead))
	second.expectNoConnection()
}

func TestARequestMovesOnOnlyOnceAndEachInstanceIsBlamedOnce(t *testing.T) {
	t.Parallel()
	for name, secondSends := range map[string]string{"before its head": "", "after its head": eventHead} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := plainRig(t, "")
			second := r.twoInstances("eject_after = 2", "")
			client := r.loseAfterHead(eventHead)
			r.must(second.accept().expect(second.at(get)).send(secondSends).Close())
			r.expectCut(client)
			r.expectMetric(`sluice_requests_total{route="a",status="200"} 1`)
			r.origin.expectNoConnection()
			for _, instance := range r.Instances("s") {
				if instance.State != "up" {
					t.Errorf("one failure has left an instance %s", instance.State)
				}
			}
		})
	}
}

func TestAHandshakeThatEndsEarlyIsNotTheEndOfTheBody(t *testing.T) {
	t.Parallel()
	r := newRig(t, variant{io: netio.Poll, tls: true}, "")
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	r.must(err)
	defer ln.Close()
	r.reload(fmt.Sprintf("[services.s]\ninstances = ['$URI', 'https://%s']\n[[routes]]\nid = 'a'\nuri = 'lb://s'", ln.Addr()))
	client := r.loseAfterHead(eventHead)
	conn, err := ln.Accept()
	r.must(err)
	defer conn.Close()
	r.must(conn.(*net.TCPConn).CloseWrite())
	r.expectCut(client)
}

func TestALateFailoverSendsWhatTheFirstInstanceGot(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	second := r.newOrigin("127.0.0.1:0")
	r.reload(fmt.Sprintf(`$SERVER
cdn_loop = 'edge'
[services.s]
instances = ['$URI', '%s']
[[routes]]
id = 'outer'
uri = 'forward:/inner/x'
predicates = ['Path=/']
filters = [{ name = 'CircuitBreaker', args = { name = 'b', timeoutDuration = '1s' } }, 'Retry=1']
[[routes]]
id = 'a'
uri = 'lb://s'
predicates = ['Path=/inner/**']
filters = ['StripPrefix=1', 'AddRequestHeader=X-Key, 1', 'AddRequestParameter=q, 2', 'PreserveHostHeader', 'SetStatus=201', 'AddResponseHeader=Link, x']
`, second.uri))
	const sent = "GET /x?q=2 HTTP/1.1\nHost: gw\nX-Key: 1\nCDN-Loop: edge\n\n"
	client := r.client(get)
	upstream := r.origin.accept().expect(sent).send(eventHead)
	client.expect("HTTP/1.1 201 Created\nContent-Type: text/event-stream\nLink: x\n" + chunked)
	<-time.After(1100 * time.Millisecond) // the breaker's time limit was for the head
	r.must(upstream.Close())
	second.accept().expect(sent).send(eventHead + oneChunk)
	client.expect(oneChunk)
}

func TestALateFailoverGoesToAnInstanceOfToday(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		gone := r.twoInstances("", "")
		client, upstream := r.pass(get)
		upstream.send(eventHead)
		client.expect(eventHead)
		fresh := r.newOrigin("127.0.0.1:0")
		r.reload(fmt.Sprintf("[services.s]\ninstances = ['%s']\n[[routes]]\nid = 'a'\nuri = 'lb://s'", fresh.uri))
		r.must(upstream.Close())
		fresh.accept().expect(fresh.at(get)).send(eventHead + oneChunk)
		client.expect(oneChunk)
		gone.expectNoConnection()
	})
}

func TestAClientThatLeavesDuringALateFailoverCountsAgainstNobody(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		second := r.twoInstances("", "filters = [{ name = 'CircuitBreaker', args = { name = 'b', slidingWindowSize = 1 } }]")
		client := r.loseAfterHead(eventHead)
		upstream := second.accept().expect(second.at(get))
		client.reset()
		upstream.expectGone()
		r.expectMetric(`sluice_requests_total{route="a",status="200"} 1`)
		r.expectMetric("sluice_replies_cut_total 0")
		if state := builtin.Breakers(r.vocabulary.State)["b"]; state != "closed" {
			r.Errorf("the breaker is %s", state)
		}
	})
}

func TestALateFailoverWithoutADescriptorLeavesTheBreakerClosed(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.twoInstances("", "filters = [{ name = 'CircuitBreaker', args = { name = 'b', slidingWindowSize = 1 } }]")
	client, upstream := r.pass(get)
	upstream.send(eventHead)
	client.expect(eventHead)
	r.limitSockets(-2, -2)
	r.must(upstream.Close())
	r.expectCut(client)
	r.expectMetric(`sluice_requests_total{route="a",status="200"} 1`)
	if state := builtin.Breakers(r.vocabulary.State)["b"]; state != "closed" {
		t.Errorf("the breaker is %s", state)
	}
}

func TestAnHTTP2StreamFailsOverAfterItsHead(t *testing.T) {
	t.Parallel()
	r := newRig(t, variant{io: netio.Poll, front: true}, "")
	second := r.twoInstances("", "")
	await := r.h2Call(r.h2Request("GET", "/", nil))
	upstream := r.origin.accept().expect(getUp).send(eventHead)
	reply := await()
	upstream.reset()
	second.accept().expect(second.at(get)).send(eventHead + oneChunk)
	if body, err := io.ReadAll(reply.Body); string(body) != "ok" || err != nil {
		t.Errorf("got %q, %v", body, err)
	}
}
