package gateway

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/forward"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/pipeline"
)

const (
	largeHead = "HTTP/1.1 200 OK\nContent-Length: 100000\n\n"
	halfPost  = "POST / HTTP/1.1\nHost: gw\nContent-Length: 99999\n\nx"
	// strictRoute ejects its one instance, and opens its breaker, at the first failure.
	strictRoute = "[services.s]\ninstances = ['$URI']\neject_after = 1\n[[routes]]\nid = 'a'\nuri = 'lb://s'\n" +
		"filters = [{ name = 'CircuitBreaker', args = { slidingWindowSize = 1, %s } }, %s]\n"
)

func strictRig(t *testing.T, breakerArgs, laterFilters string) *rig {
	return plainRig(t, fmt.Sprintf(strictRoute, "name = 'b'"+breakerArgs, laterFilters))
}

// expectStates waits for route a's one request with that status, and checks what it left behind.
func (r *rig) expectStates(status int, instance, breaker string) {
	r.Helper()
	r.expectMetric(fmt.Sprintf(`sluice_requests_total{route="a",status="%d"} 1`, status))
	gotInstance, gotBreaker := r.Instances("s")[0].State, builtin.Breakers(r.vocabulary.State)["b"]
	if gotInstance != instance || gotBreaker != breaker {
		r.Errorf("the instance is %s and the breaker %s, want %s and %s", gotInstance, gotBreaker, instance, breaker)
	}
}

func TestACutResponseCountsAgainstTheInstanceAndTheBreaker(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]string{
		"sized":     largeHead + "part",
		"chunked":   "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n4\npart\n",
		"no length": "HTTP/1.1 200 OK\n\npart",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := strictRig(t, "", "")
			client, upstream := r.pass(get)
			upstream.send(start)
			client.expect("HTTP/1.1 200 OK\n")
			upstream.reset()
			r.expectStates(200, "ejected", "open")
		})
	}
}

func TestOnlyAWholeResponseEndsARowOfFailures(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "[services.s]\ninstances = ['$URI']\neject_after = 2\n[[routes]]\nid = 'a'\nuri = 'lb://s'")
	const start = "HTTP/1.1 200 OK\nContent-Length: 2\n\no"
	for i, step := range []struct{ rest, state string }{{"", "up"}, {"k", "up"}, {"", "up"}, {"", "ejected"}, {"k", "up"}} {
		client, upstream := r.pass(get)
		upstream.send(strings.TrimSuffix(okClosed, "k"))
		client.expect(start)
		r.must(upstream.send(step.rest).Close())
		r.expectMetric(fmt.Sprintf(`sluice_requests_total{route="a",status="200"} %d`, i+1))
		if state := r.Instances("s")[0].State; state != step.state {
			t.Fatalf("after response %d, the instance is %s", i+1, state)
		}
	}
}

func TestAHalfOpenBreakerWaitsBrieflyForItsTrialsBody(t *testing.T) {
	t.Parallel()
	r := strictRig(t, ", waitDurationInOpenState = '1ms', permittedNumberOfCallsInHalfOpenState = 1", "")
	reaches := func(state string) {
		r.Helper()
		r.eventually("the state "+state, func() bool { return builtin.Breakers(r.vocabulary.State)["b"] == state })
	}
	_, upstream := r.pass(get)
	upstream.reset()
	reaches("half_open")
	client, upstream := r.pass(get)
	upstream.send(largeHead)
	client.expect(largeHead)
	r.client(get).expectError(503)
	reaches("closed") // although the body goes on
}

func TestATrialThatIsRefusedOrCutDoesNotCloseTheBreaker(t *testing.T) {
	t.Parallel()
	r := strictRig(t, ", waitDurationInOpenState = '1ms', permittedNumberOfCallsInHalfOpenState = 1", "'RequestSize=1'")
	halfOpen := func() bool { return builtin.Breakers(r.vocabulary.State)["b"] == "half_open" }
	_, upstream := r.pass(get)
	upstream.reset()
	r.eventually("the breaker is half open", halfOpen)
	r.client(sizedPost(2)).expectError(413) // it leaves the trial to the next request
	start := time.Now()
	client, upstream := r.pass(get)
	upstream.send(largeHead)
	client.expect(largeHead)
	upstream.reset()
	r.expectMetric(`sluice_requests_total{route="a",status="200"} 1`)
	if time.Since(start) >= time.Second {
		t.Skip("the machine is too busy to cut the body in time")
	}
	r.eventually("the breaker is half open again", halfOpen)
}

// slowToTakeInterim is a client whose socket is full.
type slowToTakeInterim struct{ downstream.Client }

func (c slowToTakeInterim) SendInterim(r *chain.Response) {
	<-time.After(1200 * time.Millisecond)
	c.Client.SendInterim(r)
}

func TestAClientsDelayCountsAgainstNobody(t *testing.T) {
	t.Parallel()
	const limits = ", timeoutDuration = '1s', slowCallDurationThreshold = '1s'"
	rest := strings.Repeat("x", 99998)
	for name, test := range map[string]func(*testing.T){
		"a slow upload": func(t *testing.T) {
			r := strictRig(t, limits, "")
			client, upstream := r.pass(halfPost)
			<-time.After(1200 * time.Millisecond)
			client.send(rest)
			upstream.expect(rest).send(ok)
			r.expectStates(200, "up", "closed")
		},
		"one that a later filter buffers": func(t *testing.T) {
			r := strictRig(t, limits, "'Retry=1,503,POST'")
			client := r.client(halfPost)
			<-time.After(1200 * time.Millisecond)
			client.send(rest)
			r.origin.accept().expect(upstreamed(halfPost) + rest).send(ok)
			r.expectStates(200, "up", "closed")
		},
		"one that the upstream gives up on": func(t *testing.T) {
			r := strictRig(t, "", "")
			_, upstream := r.pass(halfPost)
			<-time.After(5 * forward.SlowUpload)
			upstream.reset()
			r.expectStates(502, "up", "closed")
		},
		"one that breaks off during the response": func(t *testing.T) {
			r := strictRig(t, "", "")
			client, upstream := r.pass(halfPost)
			upstream.send(largeHead)
			client.expect("HTTP/1.1 200 OK\n").reset()
			r.expectStates(200, "up", "closed")
		},
		"a reader that leaves": func(t *testing.T) {
			r := strictRig(t, "", "")
			client, upstream := r.pass(get)
			upstream.send(largeHead)
			client.expect(largeHead).reset()
			r.expectStates(200, "up", "closed")
		},
		"a reader that the upstream gives up on": func(t *testing.T) {
			r := strictRig(t, "", "")
			client, upstream := r.pass(get)
			upstream.send("HTTP/1.1 200 OK\nContent-Length: 9999999999\n\n")
			for piece, err := make([]byte, 64<<10), error(nil); err == nil; _, err = upstream.Write(piece) {
				r.must(upstream.SetWriteDeadline(time.Now().Add(2 * forward.SlowReader)))
			}
			upstream.reset()
			go io.Copy(io.Discard, client)
			r.expectStates(200, "up", "closed")
			r.expectMetric("sluice_replies_cut_total 1")
		},
		"a reader that is slow to take an interim response": func(t *testing.T) {
			r := plainRig(t, "")
			r.addFilter("SlowReader", func(f *pipeline.Request) error {
				f.Client = slowToTakeInterim{f.Client}
				return nil
			})
			r.reload(fmt.Sprintf(strictRoute, "name = 'b'"+limits, "'SlowReader'") + "timeout = '1s'")
			const hints = "HTTP/1.1 103 Early Hints\n\n"
			client, upstream := r.pass(get)
			upstream.send(hints)
			client.expect(hints)
			upstream.send(ok)
			r.expectStates(200, "up", "closed")
		},
		"one within two breakers": func(t *testing.T) {
			r := plainRig(t, "")
			r.addFilter("SlowReader", func(f *pipeline.Request) error {
				f.Client = slowToTakeInterim{f.Client}
				return nil
			})
			r.reload(routeTo("/f", "$URI", "") + fmt.Sprintf(strictRoute, "name = 'b'"+limits, "'CircuitBreaker=inner,forward:/f', 'SlowReader'"))
			const hints = "HTTP/1.1 103 Early Hints\n\n"
			client, upstream := r.pass(get)
			upstream.send(hints)
			client.expect(hints)
			upstream.reset()
			r.origin.accept().expect("GET /f ").send(ok)
			client.expect(ok)
		},
		"but the time limit runs after the upload": func(t *testing.T) {
			r := strictRig(t, limits, "")
			client, upstream := r.pass(halfPost)
			client.send(rest)
			upstream.expect(rest)
			r.expectStates(504, "ejected", "open")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

func TestAGetFailsOverUntilItsFirstBodyByte(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		second := r.twoInstances("eject_after = 0", "")
		second.serveName("b")
		client := r.client("")
		for head, pause := range map[string]time.Duration{
			largeHead: downstream.PollInterval + 100*time.Millisecond,
			"HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n": 0,
		} {
			client.send(get)
			upstream := r.origin.accept().expect(getUp).send(head)
			<-time.After(pause)
			r.must(upstream.Close())
			if _, body := client.reply(); body+client.answers(get, 1) != "bb" {
				r.Errorf("got %q", body)
			}
		}
		client.send(get)
		r.origin.accept().expect(getUp).send(largeHead + "x")
		client.expect(largeHead + "x")
	})
}

func TestAHeldHeadDoesNotHoldUpAStreamOrOutlastItsClient(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	second := r.twoInstances("", "timeout = '1h'")
	for i, head := range []string{"Transfer-Encoding: chunked", "Content-Type: text/event-stream\nContent-Length: 9"} {
		o, head := []*origin{r.origin, second}[i], "HTTP/1.1 200 OK\n"+head+"\n\n"
		client := r.client(get)
		o.accept().expect(o.at(get)).send(head)
		client.expect(head)
	}
	client, upstream := r.pass(get)
	upstream.send(largeHead)
	client.reset()
	upstream.expectGone()
}

// giveUp sends requests at once, and closes their connections after a while.
func (r *rig) giveUp(requests int, after time.Duration) {
	var sockets []io.Closer
	for range requests {
		sockets = append(sockets, r.client(get).socket)
	}
	<-time.After(after)
	for _, socket := range sockets {
		_ = socket.Close()
	}
}

// The timing of the probe is held with a fake clock, in package upstream.
func TestAFrozenInstanceIsNoticedAlthoughClientsGiveUpFirst(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		tls, frozen bool
	}{"frozen": {false, true}, "frozen in the handshake": {true, true}, "only slow": {false, false}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, variant{io: netio.Poll, tls: c.tls}, "")
			r.twoInstances("eject_after = 2\neject_for = '1h'", "connect_timeout = '1m'").serveName("b")
			probed := make(chan struct{}, 100)
			if !c.frozen {
				r.origin.serve(func(_ http.ResponseWriter, request *http.Request) {
					if request.Method == http.MethodGet {
						<-request.Context().Done()
					} else {
						probed <- struct{}{}
					}
				})
			}
			r.giveUp(4, 1300*time.Millisecond)
			r.expectMetric(`sluice_requests_total{route="a",status="499"} 2`)
			if c.frozen {
				r.expectMetric(`sluice_service_ejections_total{service="s"} 1`)
				return
			}
			r.eventually("a probe", func() bool { return len(probed) > 0 })
			<-time.After(time.Second)
			r.expectMetric(`sluice_service_ejections_total{service="s"} 0`)
		})
	}
}

func TestOnlyAFrozenUpstreamOpensTheBreakerWhenClientsGiveUp(t *testing.T) {
	t.Parallel()
	frozen, slow, hasty := strictRig(t, "", ""), strictRig(t, "", ""), strictRig(t, "", "")
	slow.origin.serve(func(_ http.ResponseWriter, request *http.Request) {
		if request.Method == http.MethodGet {
			<-request.Context().Done()
		}
	})
	midway := strictRig(t, "", "")
	reader, upstream := midway.pass(get)
	upstream.send(largeHead + "part")
	clients := []*peer{frozen.client(get), slow.client(get), reader.expect(largeHead + "part")}
	hasty.giveUp(1, 0)
	<-time.After(4200 * time.Millisecond)
	for _, client := range clients {
		client.reset()
	}
	frozen.expectStates(499, "up", "open")
	midway.expectStates(200, "up", "open")
	slow.expectStates(499, "up", "closed")
	hasty.expectStates(499, "up", "closed")
}

func TestNoInstanceIsBlamedForTimeThatRanOutBefore(t *testing.T) {
	t.Parallel()
	r := strictRig(t, "", "")
	asked := r.newOrigin("127.0.0.1:0")
	asked.serve(func(http.ResponseWriter, *http.Request) { <-time.After(20 * time.Millisecond) })
	r.reload(fmt.Sprintf(strictRoute, "name = 'b', timeoutDuration = '1ms'", "'ForwardAuth="+asked.uri+"'"))
	r.client(halfPost).expectError(504) // the filter's time is not taken for a wait for the body
	r.expectStates(504, "up", "open")
}

func TestPastTheMemoryBudgetRetryStreamsAndABreakerRefuses(t *testing.T) {
	t.Parallel()
	request := sizedPost(100_000)
	r := strictRig(t, "", "'Retry=1,503,POST'")
	r.guard.Budget.SetLimit(1)
	client, upstream := r.pass(request)
	upstream.send(unavailable)
	client.expect(unavailable)
	r.origin.expectNoConnection()

	// The refusal is the gateway's own, so it opens no breaker.
	for args, later := range map[string]string{", fallbackUri = 'forward:/f'": "", "": "'CacheRequestBody'"} {
		r = strictRig(t, args, later)
		r.guard.Budget.SetLimit(1)
		r.client(request).expectError(503)
		r.expectStates(503, "up", "closed")
		r.origin.expectNoConnection()
	}
}

func TestAnInstanceThatCutsItsResponsesLosesItsRequests(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.twoInstances("eject_for = '1h'", "").serveName("b")
	client := r.client("")
	for range 3 {
		cut, upstream := r.pass(get)
		start := largeHead + strings.Repeat("x", 50_000)
		r.must(upstream.send(start).Close())
		cut.expect(start).expectEnd()
		client.send(get).expectReply(200, "b")
	}
	r.expectMetric(`sluice_service_ejections_total{service="s"} 1`)
	if got := client.answers(get, 4); got != "bbbb" {
		t.Errorf("got %s", got)
	}
}

func TestTheStartOfAResponseIsHeldOnlyBriefly(t *testing.T) {
	t.Parallel()
	const chunked = "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n"
	for _, c := range [][2]string{{post, largeHead}, {get, "HTTP/1.1 200 OK\nContent-Length: 9\n\npart"}, {get, chunked + "4\npart\n"}} {
		r := plainRig(t, "")
		r.twoInstances("", "timeout = '1h'")
		client, upstream := r.pass(c[0])
		upstream.send(c[1])
		client.expect(c[1])
	}

	r := plainRig(t, "")
	r.twoInstances("", "")
	client, upstream := r.pass(get)
	overTheBuffer := strings.Repeat("x", 1<<16)
	upstream.send(chunked + "10000\n" + overTheBuffer + "\n0\n\n")
	client.expectReply(200, overTheBuffer)
}
