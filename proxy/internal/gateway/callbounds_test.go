package gateway

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/conf"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/forward"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/upstream"
)

// addFilter defines a filter for the next reload, which runs before the later ones.
func (r *rig) addFilter(name string, before func(*pipeline.Request) error) {
	r.vocabulary.Filters[name] = func(*chain.Setup) chain.Filter {
		return chain.Filter{Around: func(_ *chain.Exchange, next chain.Next) error {
			if err := before(next.Endpoint().(*pipeline.Request)); err != nil {
				return err
			}
			return next.Run()
		}}
	}
}

// poolConn takes a connection from the pool of the first route's first instance.
func (r *rig) poolConn(shard int) *upstream.Conn {
	_, table := r.Current()
	conn, err := r.pipeline.Service(table.Routes[0].Definition.Endpoint).Members[0].Get(shard, upstream.Wait{Connect: patience, Total: patience})
	r.must(err)
	return conn
}

// counter returns the value of a metric without labels.
func (r *rig) counter(name string) uint64 {
	var text strings.Builder
	r.WriteMetrics(&text)
	_, rest, _ := strings.Cut("\n"+text.String(), "\n"+name+" ")
	var value uint64
	_, err := fmt.Sscan(rest, &value)
	r.must(err)
	return value
}

func (r *rig) failovers() uint64 { return r.counter("sluice_upstream_failovers_total") }

func serviceOf(uris ...string) string {
	return fmt.Sprintf("[services.s]\ninstances = ['%s']\n[[routes]]\nid = 'a'\nuri = 'lb://s'\n", strings.Join(uris, "','"))
}

func TestHowManyInstancesARequestTries(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	var refusing, breaking []string
	var broken atomic.Int64
	for range forward.MaxConnects + 2 {
		o := r.newOrigin("127.0.0.1:0")
		o.serve(func(http.ResponseWriter, *http.Request) {
			broken.Add(1)
			panic(http.ErrAbortHandler)
		})
		breaking = append(breaking, o.uri)
		refusing = append(refusing, "https://"+o.host) // the handshake fails, which is a failure to connect
	}
	r.addFilter("Late", func(f *pipeline.Request) error {
		f.Exchange.Start = f.Exchange.Start.Add(-time.Hour)
		return nil
	})
	failovers := 0
	for config, instances := range map[string]int{
		serviceOf(refusing...):                      forward.MaxConnects,
		serviceOf(refusing...) + "filters = 'Late'": forward.MinConnects,
		serviceOf(breaking...):                      2,
	} {
		r.reload(config)
		r.client(get).expectError(502)
		failovers += instances - 1
		if r.failovers() != uint64(failovers) {
			t.Fatalf("%d failovers, want %d, with\n%s", r.failovers(), failovers, config)
		}
	}
	if broken.Load() != 2 {
		t.Errorf("the request reached %d instances", broken.Load())
	}
}

func TestWhichFailuresAreTheInstances(t *testing.T) {
	t.Parallel()
	r := strictRig(t, "", "")
	r.must(r.origin.Close())
	r.client(get)
	r.expectStates(502, "ejected", "open")

	// A timeout is not taken for a stale connection.
	r = plainRig(t, fmt.Sprintf(strictRoute, "name = 'b'", "")+"timeout = '50ms'")
	for shard := range r.network.Shards() {
		r.poolConn(shard).Release()
	}
	r.client(get)
	r.expectStates(504, "ejected", "open")

	r = plainRig(t, "")
	r.network.BeforeDial = func() error { return &net.OpError{Op: "dial", Err: os.NewSyscallError("socket", syscall.EMFILE)} }
	r.reload(fmt.Sprintf(strictRoute, "name = 'b'", ""))
	r.client(get)
	r.expectStates(502, "up", "closed")
}

func TestAStaleConnectionTakesTheOlderOnesWithIt(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	stale := map[string]bool{}
	for shard := range r.network.Shards() {
		for _, conn := range []*upstream.Conn{r.poolConn(shard), r.poolConn(shard)} {
			stale[conn.LocalAddr().String()] = true
			conn.Release()
		}
	}
	r.origin.serve(func(_ http.ResponseWriter, request *http.Request) {
		if stale[request.RemoteAddr] {
			panic(http.ErrAbortHandler)
		}
	})
	r.client(get).expect("HTTP/1.1 200 OK\n")
}

// corkedConn keeps what is written until it is flushed, or read from.
type corkedConn struct {
	net.Conn
	out *bufio.Writer
}

func (c corkedConn) Write(p []byte) (int, error) { return c.out.Write(p) }

func (c corkedConn) Read(p []byte) (int, error) {
	if err := c.out.Flush(); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

func TestATLSRecordBehindTheResponseIsNotTheNextResponse(t *testing.T) {
	t.Parallel()
	r := newRig(t, variant{io: netio.Poll, tls: true}, "")
	client := r.client(get)
	server := r.origin.accept()
	server.Conn = tls.Server(corkedConn{server.socket, bufio.NewWriter(server.socket)}, testTLS())
	server.in.Reset(server.Conn)
	server.expect(getUp).send(ok).send(notFound).expectGone()
	client.expect(ok)
}

func TestAnUpstreamNeedsTLS12(t *testing.T) {
	t.Parallel()
	r := newRig(t, variant{io: netio.Poll, tls: true}, "")
	client := r.client(get)
	old := testTLS().Clone()
	old.MinVersion, old.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	if tls.Server(r.origin.accept().socket, old).Handshake() == nil {
		t.Fatal("the gateway spoke TLS 1.1")
	}
	client.expectError(502)
}

func TestInterimResponsesAreBounded(t *testing.T) {
	const hints = "HTTP/1.1 103 Early Hints\n\n"
	fullWire(t, "", func(r *rig) {
		client, server := r.pass(get)
		server.send(strings.Repeat(hints, forward.MaxInterim) + ok)
		client.expect(strings.Repeat(hints, forward.MaxInterim) + ok).send(get)
		server.expect(getUp).send(strings.Repeat(hints, forward.MaxInterim+1) + ok)
		client.expect(strings.Repeat(hints, forward.MaxInterim+1)).expectError(502)
	})
}

func TestA404ForAServiceWithoutInstancesDoesNotTellOfIt(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$UPSTREAM no_instance_status = 404\n[[routes]]\nid = 'a'\nuri = 'lb://none'")
	if reply, body := r.client(get).reply(); reply.StatusCode != http.StatusNotFound || strings.Contains(body, "instance") {
		t.Errorf("%s %s", reply.Status, body)
	}
}

func TestWhatTakesAPlaceUnderMaxRequests(t *testing.T) {
	t.Parallel()
	const ask = "GET / HTTP/1.1\nHost: gw\nUpgrade: websocket\nConnection: Upgrade\n\n"
	const agree = "HTTP/1.1 101 Switching Protocols\nUpgrade: websocket\nConnection: Upgrade\n\n"
	r := plainRig(t, "")
	var latest atomic.Pointer[downstream.Conn]
	r.addFilter("Note", func(f *pipeline.Request) error {
		latest.Store(f.Conn)
		return nil
	})
	r.reload("$UPSTREAM max_requests = 1\nqueue = 1\nqueue_timeout = '1m'\n" + serviceOf("$URI") +
		"predicates = 'Path=/'\nfilters = 'Note'\n[[routes]]\nid = 'secure'\nuri = 'lb:https://s'")
	client, tunnel := r.pass(ask)
	tunnel.send(agree)
	client.expect(agree)
	_, server := r.pass(get) // a tunnel takes none

	leaving := r.client(post)
	r.expectMetric(`sluice_service_queued_requests{service="s"} 1`)
	r.client("GET /secure HTTP/1.1\nHost: gw\n\n").expectError(503) // the service's https form shares the limit
	leaving.reset()
	r.eventually("the gateway has seen the reset", latest.Load().Socket.(netio.Conn).HungUp)
	server.send(okClosed)
	r.expectMetric(`sluice_requests_total{route="a",status="499"} 1`)
	r.origin.expectNoConnection()
}

func TestAHealthCheckEndsAtItsTimeoutAndWithItsService(t *testing.T) {
	t.Parallel()
	const checked = "[services.s]\ninstances = ['$URI']\nhealth = { path = '/', timeout = '%s' }"
	r := plainRig(t, fmt.Sprintf(checked, "1h"))
	check := r.origin.accept().expect("GET / ")
	r.reload(fmt.Sprintf(checked, "10ms"))
	check.expectGone()
	r.expectMetric(`sluice_service_instances{service="s",state="down"} 1`)
}

func TestAHugeHeadFailsAHealthCheck(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "[services.s]\ninstances = ['$URI']\nhealth = { path = '/', timeout = '1h' }")
	r.origin.serve(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X-Pad", strings.Repeat("p", 100<<10)) })
	r.expectMetric(`sluice_service_instances{service="s",state="down"} 1`)
}

// departed is a client that has left.
type departed struct{ downstream.Client }

func (departed) Gone() bool { return true }

func TestWhatDoesNotMoveOnToAnotherInstance(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]func(*rig){
		"a timeout": func(r *rig) {
			r.twoInstances("", "timeout = '20ms'")
			r.client(get).expectError(504)
		},
		"a malformed response": func(r *rig) {
			r.twoInstances("", "")
			client, server := r.pass(get)
			server.send("HTTP/1.1 099 Odd\n\n")
			client.expectError(502)
		},
		"a lack of descriptors": func(r *rig) {
			r.twoInstances("", "")
			client := r.connectFrom(1)
			r.limitSockets(0, 0)
			client.send(get).expectError(503)
		},
		"a request without a client": func(r *rig) {
			r.addFilter("Leave", func(f *pipeline.Request) error {
				f.Client = departed{f.Client}
				return nil
			})
			r.twoInstances("", "filters = 'Leave'")
			r.must(r.origin.Close())
			r.client(get).expectError(502)
		},
	} {
		t.Log(name)
		r := plainRig(t, "")
		test(r)
		if r.failovers() != 0 {
			t.Errorf("%s moved on", name)
		}
	}
}

func TestAFiltersOwnAnswerIsNotRetriedOrCounted(t *testing.T) {
	t.Parallel()
	r := strictRig(t, ", statusCodes = 503", "'Retry=3', 'Respond=503,busy'")
	r.client(get)
	r.expectStates(503, "up", "closed")

	r.addFilter("Fail", func(*pipeline.Request) error { return chain.Fail(http.StatusBadGateway, nil) })
	r.reload("$ROUTE filters = ['Retry=3', 'Fail']")
	r.client(get).expectError(502)
	r.reload(routeTo("/", "forward:/in", "filters = 'Retry=3'") + "$ROUTE filters = 'Fail'")
	r.client(get).expectError(502)
	if sent, _ := builtin.Retries(r.vocabulary.State); sent != 0 {
		t.Errorf("%d retries", sent)
	}
}

func TestNoRetryBeginsPastABreakersTimeLimit(t *testing.T) {
	t.Parallel()
	r := strictRig(t, ", timeoutDuration = '1m'", "'Retry=1,503,GET,2m'")
	client, server := r.pass(get)
	server.send(unavailable)
	client.expect(unavailable)
}

func TestADryRunFindsABreakerClosedAndLeavesItAlone(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.addFilter("Dry", func(f *pipeline.Request) error {
		f.Exchange.DryRun = f.Exchange.Request.Header.Has("X-Dry")
		return nil
	})
	r.reload("$ROUTE filters = ['Dry', { name = 'CircuitBreaker', args = { slidingWindowSize = 1 } }]")
	dry := getWith("X-Dry: 1")
	for _, request := range []string{dry, get, dry} {
		client, server := r.pass(request)
		server.reset()
		client.expectError(502)
	}
	r.client(get).expectError(503)
}

// An HTTP/2 request may outlast its connection.
func TestNothingIsPinnedToAClientThatHasClosed(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	var pinned upstream.PinnedConns
	pinned.Close()
	pinned.Put(r.poolConn(0))
	r.origin.accept().expectGone()
}

// poolFiller puts a connection into the pool before each attempt, as other requests might.
type poolFiller struct{ rig *rig }

func (poolFiller) Wants(*conf.Config) bool { return true }
func (poolFiller) Began(*pipeline.Record)  {}
func (poolFiller) Ended(*pipeline.Record)  {}

func (p poolFiller) Sending(record *pipeline.Record) {
	if len(record.Attempts) < 5 {
		p.rig.poolConn(record.Shard).Release()
	}
}

func TestAStaleConnectionIsTriedAgainOnlyOnce(t *testing.T) {
	wire(t, "", func(r *rig) {
		r.pipeline.Observers = append(r.pipeline.Observers, poolFiller{r})
		r.reload("$ROUTE")
		client := r.client(get)
		r.origin.accept().expect(getUp).reset()
		r.origin.accept().expect(getUp).reset()
		client.expectError(502)
	})
}
