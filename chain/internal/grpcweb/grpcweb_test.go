package grpcweb

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"sluice/chain"
)

const message = "\x00\x00\x00\x00\x02ab"

func newExchange(method, requestType, responseType string) *chain.Exchange {
	x := new(chain.Exchange)
	x.Request.Method = []byte(method)
	x.Request.Header.Add("Content-Type", []byte(requestType))
	x.Response.Status = http.StatusOK
	x.Response.Header.Add("Content-Type", []byte(responseType))
	return x
}

func TestOtherResponsesAreLeftAlone(t *testing.T) {
	for _, c := range [][3]string{
		{"GET", webType, "application/grpc"}, {"POST", webType + "socket", "application/grpc"}, {"POST", webType, "text/html"}, {"POST", webType, webType},
	} {
		x := newExchange(c[0], c[1], c[2])
		x.Response.Body = []byte(message)
		if err := translateResponse(x); err != nil || string(x.Response.Body) != message {
			t.Errorf("%q: got %q, %v", c, x.Response.Body, err)
		}
	}
}

func TestATextBodyHasALimitAndCountsAgainstTheBudget(t *testing.T) {
	for size, want := range map[int]error{4: nil, 8: chain.ErrNoMemory, maxTextBody + 4: chain.ErrTooLarge} {
		x := newExchange("POST", textType, "")
		x.Budget = new(chain.Budget)
		x.Budget.SetLimit(4)
		x.Request.SetBody([]byte(strings.Repeat("A", size)))
		if err := translateRequest(x); !errors.Is(err, want) {
			t.Errorf("%d bytes: got %v", size, err)
		}
	}
}

func TestTheTrailerMovesIntoABodyWithoutALength(t *testing.T) {
	x := newExchange("POST", webType, "application/grpc")
	r := &x.Response
	buffer := []byte(message)
	r.SetBody(buffer)
	r.Header.Add("Trailer", []byte("Grpc-Status"))
	r.Trailer.Add("Grpc-Status", []byte("0"))
	if err := translateResponse(x); err != nil {
		t.Fatal(err)
	}
	clear(buffer) // Its owner may use it again.
	body, err := io.ReadAll(r.Stream)
	if err != nil || string(body) != message+"\x80\x00\x00\x00\x0fgrpc-status:0\r\n" || r.Length != chain.UnknownLength || r.Header.Has("Trailer") {
		t.Errorf("got %q with the length %d, %v", body, r.Length, err)
	}
}

func TestACutWithinAMessageStaysACut(t *testing.T) {
	for size := 1; size < len(message); size++ {
		x := newExchange("POST", webType, "application/grpc")
		sent := message + message[:size]
		x.Response.Stream = io.MultiReader(strings.NewReader(sent), iotest.ErrReader(io.ErrClosedPipe))
		if err := translateResponse(x); err != nil {
			t.Fatal(err)
		}
		if body, err := io.ReadAll(x.Response.Stream); err == nil || string(body) != sent {
			t.Errorf("got %q, %v", body, err)
		}
	}
}
