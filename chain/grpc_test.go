package chain

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"
)

func TestWhichRequestsAreGRPCCalls(t *testing.T) {
	for text, want := range map[string]bool{
		"POST application/grpc": true, "POST Application/GRPC+proto": true, "POST application/grpc;a=b": true,
		"GET application/grpc": false, "POST application/grpc-web": false, "POST application/json": false, "POST ": false,
	} {
		method, kind, _ := strings.Cut(text, " ")
		r := Request{Method: []byte(method)}
		r.Header.Add("Content-Type", []byte(kind))
		if r.IsGRPC() != want {
			t.Errorf("%s: got %t", text, !want)
		}
	}
}

// grpcPause is a stream that knows whether more data will come in time.
type grpcPause struct {
	io.Reader
	ends bool
}

func (p grpcPause) AwaitData(time.Duration) bool { return p.ends }

func TestAGRPCBodyIsBufferedOnlyUpToItsFirstMessage(t *testing.T) {
	const message = "\x00\x00\x00\x00\x02ab"
	for _, c := range []struct {
		arrived              string
		moreComes, streamsOn bool
	}{
		{"", false, true}, {"", true, false}, {message[:2], false, false}, {message[:6], false, false},
		{message, false, true}, {message, true, false}, {message + "\x00", true, true},
	} {
		m := Message{Body: []byte(c.arrived), Stream: grpcPause{ends: c.moreComes}}
		if m.streamsOn() != c.streamsOn {
			t.Errorf("%+v is wrong", c)
		}
	}
}

func TestAGRPCStatusOutOfRangeIsUnknown(t *testing.T) {
	for text, want := range map[string]int{"0": 0, "16": 16, "17": GRPCUnknown, "-1": GRPCUnknown, "ok": GRPCUnknown} {
		var r Response
		r.Trailer.Add("Grpc-Status", []byte(text))
		if got := r.GRPCStatus(); got != want {
			t.Errorf("%s: got %d", text, got)
		}
	}
}

func TestAnErrorResponseBecomesAGRPCStatusWithoutABody(t *testing.T) {
	for want, statuses := range map[int][]int{
		GRPCInternal: {400, 500, 508}, GRPCUnauthenticated: {401}, GRPCPermissionDenied: {403}, GRPCUnimplemented: {404, 405, 501},
		GRPCDeadlineExceeded: {408, 504}, GRPCResourceExhausted: {413, 429, 431}, GRPCUnavailable: {502, 503}, GRPCUnknown: {300, 418},
	} {
		for _, status := range statuses {
			x := Exchange{answered: true}
			r := &x.Response
			r.Status = status
			r.SetBody([]byte("text"))
			r.Header.Add("Content-Encoding", []byte("gzip"))
			if !x.RespondInGRPC() || r.Status != http.StatusOK || r.GRPCStatus() != want || len(r.Body) > 0 || r.Header.Has("Content-Encoding") {
				t.Errorf("%d: got %d, the gRPC status %d and %q", status, r.Status, r.GRPCStatus(), r.Body)
			}
		}
	}
}

func TestWhichResponsesGetNoGRPCStatus(t *testing.T) {
	for name, change := range map[string]func(*Exchange){
		"an upstream's":     func(x *Exchange) { x.answered = false },
		"a success":         func(x *Exchange) { x.Response.Status = http.StatusOK },
		"one with a status": func(x *Exchange) { x.Response.Header.Add("Grpc-Status", []byte("5")) },
	} {
		x := &Exchange{answered: true}
		x.Response.Status = http.StatusNotFound
		change(x)
		if x.RespondInGRPC() {
			t.Errorf("%s was changed", name)
		}
	}
}

func TestTheTrailerOfACutCallIsEscapedAndTellsNoInternals(t *testing.T) {
	for cause, want := range map[error]string{
		errors.New("10.0.0.1 is gone"):                       "14 Bad Gateway",
		os.ErrDeadlineExceeded:                               "4 Gateway Timeout",
		Fail(http.StatusBadRequest, errors.New("1%\t\r\nü")): "13 1%25%09%0D%0A%C3%BC",
	} {
		var r Response
		r.FailInTrailer(cause)
		if got := string(r.Trailer.Get("Grpc-Status")) + " " + string(r.Trailer.Get("Grpc-Message")); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
