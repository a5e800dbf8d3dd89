package grpcweb

import (
	"errors"
	"io"
	"strings"
	"testing"

	"sluice/chain"
)

func TestATrailerNeverPassesForTheRestOfAMessage(t *testing.T) {
	for _, body := range []string{"\x00\x00\x00\x00\x09ab", "\x00\x00"} {
		for _, message := range []chain.Message{{Body: []byte(body)}, {Stream: strings.NewReader(body)}} {
			x := &chain.Exchange{Response: chain.Response{Status: 200, Message: message}}
			x.SetValue(call{}, new(encoding))
			x.Response.Header.Add("Content-Type", []byte("application/grpc"))
			x.Response.Trailer.Add("Grpc-Status", []byte("14"))
			if err := translateResponse(x); err != nil {
				t.Fatal(err)
			}
			if got, err := io.ReadAll(x.Response.Stream); string(got) != body || !errors.Is(err, errCutMessage) {
				t.Errorf("got %q, %v", got, err)
			}
		}
	}
}
