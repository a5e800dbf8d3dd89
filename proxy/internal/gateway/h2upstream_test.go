package gateway

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"sluice/proxy/internal/forward"
	"sluice/proxy/internal/netio"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const h2Upstream = "$UPSTREAM protocol = 'h2'\n"

// acceptH2 plays an HTTP/2 server on the origin's next connection.
func (o *origin) acceptH2(settings ...http2.Setting) h2Peer {
	o.rig.Helper()
	p := o.accept()
	if o.rig.tls {
		config := testTLS().Clone()
		config.NextProtos = []string{"h2"}
		p.Conn = tls.Server(p.socket, config)
		p.in.Reset(p.Conn)
	}
	p.expect(strings.ReplaceAll(http2.ClientPreface, "\r\n", "\n"))
	h := h2Peer{http2.NewFramer(p, p.in), p, o.rig}
	h.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	o.rig.must(h.WriteSettings(settings...))
	return h
}

// respondOK sends its frames in one piece, so that the gateway has the whole response at once.
func (h h2Peer) respondOK(id uint32) h2Peer {
	var frames bytes.Buffer
	h2Peer{http2.NewFramer(&frames, nil), nil, h.rig}.request(id, false, ":status", "200", "content-length", "2").data(id, true, "ok")
	_, err := frames.WriteTo(h.peer)
	h.rig.must(err)
	return h
}

// h2Up is how a request starts at the upstream.
func (o *origin) h2Up(id int, method string) string {
	scheme, _, _ := strings.Cut(o.uri, ":")
	return fmt.Sprintf("%d :method=%s :scheme=%s :path=/ :authority=%s", id, method, scheme, o.host)
}

func TestAnHTTP1ClientWithAnHTTP2Upstream(t *testing.T) {
	wire(t, h2Upstream+"$ROUTE", func(r *rig) {
		client := r.client("GET / HTTP/1.1\nZ:  1 \nHost: gw\nTE: trailers\nConnection: X-Hop\nX-Hop: 1\nA: 2\n\n")
		upstream := r.origin.acceptH2().expect(r.origin.h2Up(1, "GET") + " z=1 a=2 end")
		upstream.request(1, false, ":status", "103", "link", "</s>").respondOK(1)
		client.expect("HTTP/1.1 103 Early Hints\nLink: </s>\n\n" + ok).send(post)
		upstream.expect(r.origin.h2Up(3, "POST")+" content-length=1", `3 "x" end`).request(3, true, ":status", "204")
		client.expect("HTTP/1.1 204 No Content\n\n").send("HEAD / HTTP/1.1\nHost: gw\n\n")
		upstream.await(":method=HEAD").request(5, true, ":status", "200", "content-length", "7")
		client.expect("HTTP/1.1 200 OK\nContent-Length: 7\n\n").send(chunkedPost + "2\nup\n")
		upstream = r.origin.acceptH2().expect(r.origin.h2Up(1, "POST"), `1 "up"`) // An upload has a connection to itself.
		client.send("0\nX-Sum: 7\n\n")
		upstream.expect("1 x-sum=7 end").request(1, false, ":status", "200").data(1, false, "down")
		client.expect(okLine + chunked + "4\ndown\n")
		upstream.request(1, true, "x-done", "yes")
		client.expect("0\nX-Done: yes\n\n")
		r.expectMetric(`sluice_upstream_connections{upstream="$UP",state="idle"} 2`)
	})
}

func TestUpgradesAndSignInsGoInHTTP1WhateverTheProtocol(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	r.openTunnel()
	r.pass(getWith("Authorization: NTLM a"))
	r.reload("$UPSTREAM protocol = 'http1'\n$ROUTE")
	r.pass("POST / HTTP/1.1\nHost: gw\nContent-Type: application/grpc\nContent-Length: 0\n\n")
}

func TestStreamsShareAConnectionWithinThePeersLimit(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	h := r.h2().get(1)
	first := r.origin.acceptH2(http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: 3}).await("1 :method")
	h.get(3)
	first.await("3 :method")
	h.get(5)
	first.await("5 :method")
	h.get(7)
	r.origin.acceptH2().await("1 :method").respondOK(1)
	h.expect(h2OK(7)...)
	r.must(h.WriteRSTStream(1, http2.ErrCodeCancel))
	first.expect("1 reset CANCEL").respondOK(1).respondOK(3)
	h.expect(h2OK(3)...).get(9)
	first.await("7 :method")
}

func TestARequestThatWasNotProcessedMovesOnWhateverItsMethod(t *testing.T) {
	t.Parallel()
	for name, refuse := range map[string]func(h2Peer) error{
		"REFUSED_STREAM": func(h h2Peer) error { return h.WriteRSTStream(1, http2.ErrCodeRefusedStream) },
		"GOAWAY":         func(h h2Peer) error { return h.WriteGoAway(0, http2.ErrCodeNo, nil) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := plainRig(t, "")
			second := r.twoInstances("protocol = 'h2'\neject_after = 1", "")
			h := r.h2().post(1).data(1, false, "start")
			r.must(refuse(r.origin.acceptH2().await(`1 "start"`)))
			upstream := second.acceptH2().await(`1 "start"`)
			h.data(1, true, "end")
			upstream.expect(`1 "end"`, `1 "" end`).respondOK(1)
			h.expect(h2OK(1)...)
			if state := r.Instances("s")[0].State; state != "up" {
				t.Errorf("the first instance is %s", state)
			}
		})
	}
}

func TestARefusedRequestIsSentAgainOnlySoOften(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	client := r.client(post)
	r.must(r.origin.acceptH2().await(`"x" end`).WriteRSTStream(1, http2.ErrCodeRefusedStream))
	upstream := r.origin.acceptH2() // The first may be full.
	for id := uint32(1); id < 2*forward.MaxRefusals; id += 2 {
		r.must(upstream.await(`"x" end`).WriteRSTStream(id, http2.ErrCodeRefusedStream))
	}
	client.expectError(503)
}

func TestAPostThatMayHaveBeenProcessedIsNotSentAgain(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(h2Peer) error{
		"a reset": func(h h2Peer) error { return h.WriteRSTStream(1, http2.ErrCodeInternal) },
		"a close after a GOAWAY that covers it": func(h h2Peer) error {
			return errors.Join(h.WriteGoAway(1, http2.ErrCodeNo, nil), h.peer.socket.CloseWrite())
		},
	} {
		t.Log(name)
		r := plainRig(t, "")
		second := r.twoInstances("protocol = 'h2'\neject_after = 1\neject_for = '1h'", "")
		client := r.client(post)
		r.must(fail(r.origin.acceptH2().await(`"x" end`)))
		client.expectError(502)
		second.expectNoConnection()
		if state := r.Instances("s")[0].State; state != "ejected" {
			t.Errorf("the instance is %s", state)
		}
	}
}

func TestAMalformedHTTP2ResponseCostsOnlyItsStream(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	client := r.client(post)
	upstream, id := r.origin.acceptH2(), uint32(1)
	for _, fields := range [][]string{
		{"x", "y"}, {":status", "20"}, {":status", "101"}, {":status", "103"}, {":status", "200", ":path", "/"}, {":status", "200", "x", "a\r\nb: c"},
		{":status", "200", "x", "\x01"}, {":status", "200", "transfer-encoding", "chunked"}, {":status", "200", "content-length", "1"},
		{":status", "200", "x", strings.Repeat("v", 33<<10)}, nil,
	} {
		if upstream.await(`"x" end`); fields == nil {
			upstream.data(id, true, "no headers")
		} else {
			upstream.request(id, true, fields...)
		}
		client.expectError(502).send(post)
		id += 2
	}
	upstream.await(`"x" end`).request(id, false, ":status", "200", "content-length", "3").data(id, false, "a")
	client.expect(okLine + "Content-Length: 3\n\na")
	upstream.data(id, true, "b")
	r.expectCut(client)
}

func TestAResponseStandsAlthoughItsServerThenResetsTheUpload(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	h := r.h2().post(1)
	upstream := r.origin.acceptH2().await(":method=POST").respondOK(1)
	r.must(upstream.WriteRSTStream(1, http2.ErrCodeNo))
	h.await(`"ok"`)
	r.must(h.WriteData(1, true, nil))
	r.expectMetric(`sluice_requests_total{route="all",status="200"} 1`)
	r.expectMetric("sluice_replies_cut_total 0")
}

func TestAnUpstreamWithoutHTTP2IsA502BeforeAnythingIsSent(t *testing.T) {
	wire(t, h2Upstream+"$ROUTE", func(r *rig) {
		r.origin.serve(func(_ http.ResponseWriter, request *http.Request) {
			if request.Method != "PRI" {
				r.Error("it got the request")
			}
		})
		r.client(post).expectError(502)
	})
}

func TestADeadHTTP2ConnectionIsFoundByPing(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"ping_interval = '1500ms'\n$ROUTE") // Long enough for a busy machine to answer.
	client := r.client(post)
	r.origin.acceptH2().await(`"x" end`)
	client.expectError(502)
	h := r.h2().post(1, "content-length", "1").data(1, true, "x")

	// A server that answers is pinged twice at most, until it sends a response.
	upstream := r.origin.acceptH2().await(`"x" end`)
	r.must(upstream.peer.SetReadDeadline(time.Now().Add(7 * time.Second)))
	pings := 0
	for frame, err := upstream.ReadFrame(); err == nil; frame, err = upstream.ReadFrame() {
		if ping, is := frame.(*http2.PingFrame); is {
			pings++
			r.must(upstream.WritePing(true, ping.Data))
		}
	}
	if pings == 0 || pings > 2 {
		t.Errorf("%d pings", pings)
	}

	// The third is kept for a new request.
	r.must(upstream.peer.SetDeadline(time.Now().Add(patience)))
	h.post(3, "content-length", "1").data(3, true, "x").await("3 :status=502")
}

func TestAnHTTP2ConnectionEndsWhenIdleOrNoLongerNeeded(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"idle_timeout = '100ms'\n$ROUTE")
	client := r.client(get)
	r.origin.acceptH2().await(":method").respondOK(1).expect("goaway 0 NO_ERROR", "closed")
	client.expect(ok)

	r.reload(h2Upstream + "$ROUTE")
	client.send(get)
	upstream := r.origin.acceptH2().await(":method")
	r.reload(routeTo("/", "no://op", ""))
	upstream.respondOK(1).expect("goaway 0 NO_ERROR", "closed")
	client.expect(ok)
}

func TestALoopOverHTTP2Ends(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.reload(h2Upstream + routeTo("/", "http://"+r.Addr().String(), ""))
	r.client(get).expectError(http.StatusLoopDetected)
}

func TestSlowClientsOnASharedConnectionHoldUpNoOther(t *testing.T) {
	r := newRig(t, variant{io: netio.Uring, front: true}, h2Upstream+"$ROUTE")
	server := &http.Server{Protocols: new(http.Protocols), Handler: http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if request.Method == http.MethodGet {
			endlessUpstream(w, request)
		}
		body, _ := io.ReadAll(request.Body)
		_, _ = w.Write(body)
	})}
	server.Protocols.SetUnencryptedHTTP2(true)
	go server.Serve(r.origin)
	defer server.Close()
	for range 8 {
		r.h2(streamWindow(0)).get(1).await(":status=200")
	}
	if dials := r.pools.Usage()[r.origin.host].Connects; dials > uint64(r.network.Shards()) {
		t.Errorf("%d connections were made", dials)
	}
	client := r.h2Client()
	var all sync.WaitGroup
	for i := range 40 {
		all.Go(func() {
			body := bytes.Repeat([]byte{byte(i), 1, 2}, 1<<(i%20))
			response, err := client.Do(r.h2Request("PUT", "/", bytes.NewReader(body)))
			if err != nil {
				t.Error(err)
				return
			}
			defer response.Body.Close()
			if got, err := io.ReadAll(response.Body); err != nil || !bytes.Equal(got, body) {
				t.Errorf("stream %d: %d of %d bytes, %v", i, len(got), len(body), err)
			}
		})
	}
	all.Wait()
}

func TestLargeHeadersThatEndTheirConnectionCostNoOtherRequestAndNoInstance(t *testing.T) {
	t.Parallel()
	r := plainRig(t, strictH2Route)
	h := r.h2().get(1)
	shared := r.origin.acceptH2().await(":method")
	h.get(3, "cookie", strings.Repeat("c", 8<<10))
	own := r.origin.acceptH2().await("cookie")
	r.must(own.WriteGoAway(1, http2.ErrCodeEnhanceYourCalm, nil))
	own.peer.closeWrite()
	h.await("3 :status=502")
	r.expectStates(502, "up", "closed")
	shared.respondOK(1)
	h.await(`1 "ok" end`)
}

func TestASmallBodyWithoutAWindowHasTheRoutesTimeout(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE timeout = '300ms'")
	client := r.client(post)
	r.origin.acceptH2(streamWindow(0))
	client.expectError(504)
}

func TestAConnectionWhoseWindowIsUsedUpGetsNoMoreStreams(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	body := strings.Repeat("x", 32<<10)
	h := r.h2().post(1, "content-length", "32768").data(1, true, body)
	first := r.origin.acceptH2().await(`" end`)
	h.post(3, "content-length", "32767").data(3, true, body[1:])
	first.await(`" end`)
	h.get(5)
	r.origin.acceptH2().await(":method=GET")
}

func TestAServerThatEndsItsConnectionsOftenLosesNoRequest(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	client := r.client(post)
	for range forward.MaxRefusals + 2 {
		r.must(r.origin.acceptH2().await(`"x" end`).WriteGoAway(0, http2.ErrCodeNo, nil))
	}
	r.origin.acceptH2().await(`"x" end`).respondOK(1)
	client.expect(ok)
}
