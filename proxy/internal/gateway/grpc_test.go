package gateway

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"sluice/proxy/internal/pipeline"

	"golang.org/x/net/http2"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

func TestAllFourKindsOfGRPCCallPassWithoutASetting(t *testing.T) {
	wire(t, "", func(r *rig) {
		r.reload(grpcRoute("", r.newGRPCServer("a")))
		c, large := r.grpcClient(), strings.Repeat("x", 2<<20)
		for _, text := range []string{"small", large} {
			if got, err := c.call("Echo", text); got != text || err != nil {
				r.Errorf("got %.20q, %v", got, err)
			}
		}
		c.open("Split").send("a b c").closeSend().expect("a", "b", "c").expectEnd(codes.OK)
		c.open("Join").send("a", "b", "c").closeSend().expect("abc").expectEnd(codes.OK)
		both := c.open("Echo", "sent-bin", "\x00\xff").send("1").expect("1").send("2").expect("2").closeSend()
		both.expectEnd(codes.OK)
		if got := both.Trailer()["echoed-bin"]; len(got) != 1 || got[0] != "\x00\xff" {
			r.Errorf("the trailer has %q", got)
		}
		c.open("Name").send("").expect("a").expectEnd(codes.OK) // The server ends it first.
		c.expectStatus("Down", codes.Unavailable, "gone, 100% ünavailable")
		r.expectMetric(`sluice_grpc_calls_total{route="a",grpc_status="OK"} 6`)
		r.expectMetric(`sluice_grpc_calls_total{route="a",grpc_status="UNAVAILABLE"} 1`)
		r.expectMetric("sluice_replies_cut_total 0")
	})
}

func TestAGRPCDeadlineAndACancellationReachTheServer(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	server := r.newGRPCServer("a")
	r.addFilter("Late", func(f *pipeline.Request) error {
		f.Exchange.Start = f.Exchange.Start.Add(-patience / 2)
		return nil
	})
	r.reload(grpcRoute("", server) + "filters = 'Late'")
	stream := r.grpcClient().open("Hold")
	ctx := (<-server.calls).Context()
	if deadline, _ := ctx.Deadline(); time.Until(deadline) > patience/2 || time.Until(deadline) <= 0 {
		t.Errorf("the server has %v", time.Until(deadline))
	}
	stream.cancel()
	<-ctx.Done()
	if !errors.Is(ctx.Err(), context.Canceled) {
		t.Errorf("it ended with %v", ctx.Err())
	}
	r.expectMetric(`sluice_grpc_calls_total{route="a",grpc_status="CANCELLED"} 1`)
}

func grpcFields(more ...string) []string {
	return h2Fields("POST", "/t.T/M", "gw", append([]string{"content-type", "application/grpc"}, more...)...)
}

func TestTheGatewayKeepsAGRPCDeadlineAndBlamesNobody(t *testing.T) {
	t.Parallel()
	for name, answers := range map[string]bool{"before the headers": false, "within the body": true} {
		r := strictRig(t, "", "")
		h := r.h2().request(1, true, grpcFields("grpc-timeout", "500m")...)
		upstream := r.origin.acceptH2().await("te=trailers")
		status := 504
		if answers {
			upstream.request(1, false, ":status", "200", "content-type", "application/grpc")
			status = 200
		}
		t.Log(name)
		h.await("grpc-status=4")
		upstream.expect("1 reset CANCEL")
		r.expectStates(status, "up", "closed")
	}
}

func TestTheGatewaysErrorsAreGRPCStatuses(t *testing.T) {
	t.Parallel()
	r := plainRig(t, routeTo("/t.T/Nobody", "lb://none", "")+routeTo("/t.T/Refused", "$URI", "")+
		routeTo("/t.T/Denied", "$URI", "filters = 'Respond=403,no'")+routeTo("/t.T/Large", "$URI", "filters = 'RequestHeaderSize=1'"))
	r.must(r.origin.Close())
	c := r.grpcClient()
	c.expectStatus("Missing", codes.Unimplemented, "Not Found")
	c.expectStatus("Nobody", codes.Unavailable, "Service Unavailable")
	c.expectStatus("Refused", codes.Unavailable, "Bad Gateway")
	c.expectStatus("Denied", codes.PermissionDenied, "Forbidden")
	if _, err := c.call("Large", ""); status.Code(err) != codes.ResourceExhausted {
		t.Errorf("got %v", err)
	}
	r.h2().request(1, true, grpcFields()...).await(":status=200 date=")
	r.expectMetric(`sluice_requests_total{route="",status="404"} 2`)
	r.expectMetric(`sluice_grpc_calls_total{route="",grpc_status="UNIMPLEMENTED"} 2`)
}

func TestAGRPCStreamThatIsCutEndsAsUnavailable(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	server := r.newGRPCServer("a")
	r.reload(grpcRoute("", server))
	stream := r.grpcClient().open("Echo").send("1").expect("1")
	server.Stop()
	stream.expectEnd(codes.Unavailable)
	r.expectMetric("sluice_replies_cut_total 1")
}

func TestUnavailableCountsForABreaker(t *testing.T) {
	t.Parallel()
	for _, late := range []bool{false, true} {
		r := strictRig(t, "", "")
		h := r.h2().request(1, true, grpcFields()...)
		upstream := r.origin.acceptH2().await("te=trailers")
		fields := []string{":status", "200", "content-type", "application/grpc", "grpc-status", "14"}
		if late {
			upstream.request(1, false, fields[:4]...)
			h.await(":status=200")
			fields = fields[4:]
		}
		upstream.request(1, true, fields...)
		h.await("grpc-status=14 end")
		r.expectStates(200, "up", "open")
	}
}

func TestRetryTakesUnavailableForA503(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE filters = 'Retry=1,503,POST'")
	h := r.h2().request(1, false, grpcFields("content-length", "1")...).data(1, true, "m")
	upstream := r.origin.acceptH2().await(`1 "m" end`).request(1, true, ":status", "200", "grpc-status", "14")
	upstream.await(`3 "m" end`).request(3, true, ":status", "200", "grpc-status", "0")
	h.expect("1 :status=200 grpc-status=0 end")
}

func TestAQuietGRPCStreamOutlivesTimeoutsAndNoFilterStallsIt(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.reload("$SERVER stall_timeout = '200ms'\n$UPSTREAM stall_timeout = '200ms'\n" + grpcRoute("", r.newGRPCServer("a")) +
		"timeout = '200ms'\nfilters = ['CacheRequestBody', 'Retry=1,503,POST', 'CircuitBreaker=b,forward:/f', 'Compress', 'LocalResponseCache']")
	c := r.grpcClient()
	both, headerless := c.open("Echo").send("1").expect("1"), c.open("Join")
	<-time.After(time.Second)
	both.send("2").expect("2")
	headerless.send("late").closeSend().expect("late")

	r.reload("$SERVER tunnel_timeout = '300ms'\n" + grpcRoute("", r.newGRPCServer("a")))
	c.open("Echo").send("1").expect("1").expectEnd(codes.DeadlineExceeded)
}

func TestAScriptReadsAUnaryCallAndCannotStallAStream(t *testing.T) {
	r := withScripts(t, "", "Read", "function pre(x) x:body() end")
	r.reload("[lua]\ndir = '.'\n" + grpcRoute("", r.newGRPCServer("a")) + "filters = ['RequestSize=5MB', 'Read']")
	c := r.grpcClient()
	r.eventually("a unary call is read whole", func() bool {
		_, err := c.call("Echo", strings.Repeat("x", 900<<10))
		return err == nil
	})
	c.open("Echo").expectEnd(codes.ResourceExhausted)
	c.open("Echo").send("one").expectEnd(codes.ResourceExhausted)
}

func TestGRPCIsBalancedByCallAndAGracefulStopLosesNone(t *testing.T) {
	r := plainRig(t, "")
	servers := []*grpcServer{r.newGRPCServer("a"), r.newGRPCServer("b"), r.newGRPCServer("c"), r.newGRPCServer("d")}
	r.reload(grpcRoute("", servers...))
	c, names := r.grpcClient(), map[string]int{}
	for range 8 {
		name, _ := c.call("Name", "")
		names[name]++
	}
	if got := fmt.Sprint(names); got != "map[a:2 b:2 c:2 d:2]" {
		t.Errorf("one connection's calls went to %s", got)
	}

	var calls atomic.Int64
	var stop atomic.Bool
	var load sync.WaitGroup
	for i := range 16 {
		load.Go(func() {
			for text := strings.Repeat("x", i*3000); !stop.Load(); calls.Add(1) {
				if got, err := c.call("Echo", text); got != text || err != nil {
					t.Errorf("a call of %d bytes was lost: %v", len(text), err)
				}
			}
		})
	}
	for _, server := range servers[:3] {
		from := calls.Load()
		r.eventually("calls pass", func() bool { return calls.Load() > from+300 })
		server.GracefulStop()
	}
	stop.Store(true)
	load.Wait()
}

func TestTheGRPCHealthCheck(t *testing.T) {
	wire(t, "", func(r *rig) {
		server := r.newGRPCServer("a")
		expectState := func(want string) {
			r.Helper()
			r.eventually("the instance is "+want, func() bool { return r.Instances("s")[0].State == want })
		}
		r.reload(grpcRoute("health = { grpc = true, grpc_service = 't.T', interval = '20ms' }", server))
		expectState("down") // The service is unknown.
		server.health.SetServingStatus("t.T", grpc_health_v1.HealthCheckResponse_SERVING)
		expectState("up")
		server.health.SetServingStatus("t.T", grpc_health_v1.HealthCheckResponse_NOT_SERVING)
		expectState("down")
	})
}

// webMessage is a string in gRPC's framing.
func webMessage(text string) string {
	message, _ := proto.Marshal(wrapperspb.String(text))
	return "\x00\x00\x00\x00" + string(rune(len(message))) + string(message)
}

func TestGRPCWeb(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.reload(routeTo("/t.T/Nobody", "lb://none", "filters = 'GrpcWeb'") + grpcRoute("", r.newGRPCServer("a")) + "filters = 'GrpcWeb'")
	post := func(method, kind, body string) (*http.Response, string) {
		t.Helper()
		client := r.client(fmt.Sprintf("POST /t.T/%s HTTP/1.1\nHost: gw\nContent-Type: %s\nContent-Length: %d\n\n", method, kind, len(body)))
		_, _ = io.WriteString(client, body)
		return client.reply()
	}
	const trailer = "grpc-status:0\r\ngrpc-message:\r\n"
	want := webMessage("a") + webMessage("b") + "\x80\x00\x00\x00" + string(rune(len(trailer))) + trailer
	if response, body := post("Split", "application/grpc-web+proto", webMessage("a b")); body != want || response.Header.Get("Content-Type") != "application/grpc-web+proto" {
		t.Errorf("got %q, %v", body, response.Header)
	}

	message := webMessage("a b")
	response, body := post("Split", "application/grpc-web-text", base64.StdEncoding.EncodeToString([]byte(message[:1]))+base64.StdEncoding.EncodeToString([]byte(message[1:])))
	var decoded []byte
	for piece := range slices.Chunk([]byte(body), 4) {
		var err error
		decoded, err = base64.StdEncoding.AppendDecode(decoded, piece)
		r.must(err)
	}
	if string(decoded) != want || response.Header.Get("Content-Type") != "application/grpc-web-text" {
		t.Errorf("got %q, %v", decoded, response.Header)
	}
	r.expectMetric(`sluice_grpc_calls_total{route="a",grpc_status="OK"} 2`)

	for _, c := range [][4]string{
		{"Down", "application/grpc-web", message, "14"}, {"Nobody", "application/grpc-web", message, "14"}, {"Split", "application/grpc-web-text", "?", "13"},
	} {
		response, body := post(c[0], c[1], c[2])
		if header := response.Header; response.StatusCode != http.StatusOK || body != "" || header.Get("Grpc-Status") != c[3] || header.Get("Content-Type") != c[1] {
			t.Errorf("%s: %s, %v, %q", c[0], response.Status, header, body)
		}
	}
}

func TestAGRPCContentTypeCannotTakeDownAnHTTP1Service(t *testing.T) {
	const call = "POST / HTTP/1.1\nHost: gw\nContent-Type: application/grpc\nContent-Length: 0\n\n"
	wire(t, fmt.Sprintf(strictRoute, "name = 'b'", ""), func(r *rig) {
		client := r.client(call)
		if first := r.origin.accept(); r.tls {
			_, _ = first.rest() // It offers no protocol.
		} else {
			first.send("HTTP/1.1 400 Bad Request\n\n")
		}
		r.origin.accept().expect(upstreamed(call)).send(okClosed)
		client.expect(ok)
		r.expectStates(200, "up", "closed")
		if !r.tls {
			client.send(call)
			r.origin.accept().closeWrite()
			r.expectStates(502, "up", "closed")
		}
	})
}

func TestAServersOwnResetAtTheDeadlineIsTheDeadline(t *testing.T) {
	t.Parallel()
	r := strictRig(t, "", "")
	server := r.newGRPCServer("a")
	r.reload("$UPSTREAM eject_after = 1\neject_for = '1h'\n" + grpcRoute("", server))
	h := r.h2()
	for id := uint32(1); id < 20; id += 2 {
		h.request(id, true, h2Fields("POST", "/t.T/Hold", "gw", "content-type", "application/grpc", "grpc-timeout", "20m")...).await("grpc-status=")
	}
	if state := r.Instances("s")[0].State; state != "up" || r.counter(`sluice_requests_total{route="a",status="504"}`) == 0 {
		t.Errorf("the instance is %s", state)
	}
}

func TestGRPCWebGetsAStatusForACutBetweenMessagesOnly(t *testing.T) {
	t.Parallel()
	for sent, want := range map[string]string{webMessage("a"): "grpc-status:14", webMessage("a")[:6]: ""} {
		r := plainRig(t, "$ROUTE filters = 'GrpcWeb'")
		client := r.client("POST / HTTP/1.1\nHost: gw\nConnection: close\nContent-Type: application/grpc-web\nContent-Length: 0\n\n")
		upstream := r.origin.acceptH2().await("te=trailers").request(1, false, ":status", "200", "content-type", "application/grpc").data(1, false, sent)
		client.head()
		r.must(upstream.WriteRSTStream(1, http2.ErrCodeInternal))
		if rest, _ := client.rest(); !strings.Contains(rest, want) || strings.HasSuffix(rest, "\r\n\r\n") != (want != "") {
			t.Errorf("got %q", rest)
		}
	}
}
