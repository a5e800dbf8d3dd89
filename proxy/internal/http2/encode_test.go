package http2

import (
	"slices"
	"testing"

	"golang.org/x/net/http2/hpack"

	"sluice/chain"
)

func TestNoFieldOfAnHTTP1ConnectionIsEncoded(t *testing.T) {
	var header chain.Header
	header.AddLines([]byte("Connection: a\r\nKeep-Alive: 1\r\nContent-Length: 9\r\nUpgrade: b\r\nTransfer-Encoding: chunked\r\nTE: c\r\nProxy-Connection: d\r\nX: y\r\n"))
	got, err := hpack.NewDecoder(0, nil).DecodeFull(AppendFields(nil, &header, 2))
	if want := []hpack.HeaderField{{Name: "content-length", Value: "2"}, {Name: "x", Value: "y"}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}
