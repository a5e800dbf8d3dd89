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

func TestARequestIsEncodedWithoutTheFieldsOfItsConnection(t *testing.T) {
	request := &chain.Request{Method: []byte("PUT"), Path: []byte("/")}
	lines := []byte("Host: a\r\nTransfer-Encoding: chunked\r\nConnection: close\r\nX:  y\t\r\n")
	block, _ := AppendRequest(nil, request, false, lines)
	got, err := hpack.NewDecoder(0, nil).DecodeFull(block)
	if want := []hpack.HeaderField{{Name: ":authority", Value: "a"}, {Name: "x", Value: "y"}}; err != nil || !slices.Equal(got[3:], want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestOnlyTheFirstBlockSaysThatNoDynamicTableIsUsed(t *testing.T) {
	withServer(t, func(p *peer) {
		_, _ = p.accept(get(1)).Send([]byte("\x88"), nil, true)
		_, _ = p.accept(get(3)).Send([]byte("\x88"), nil, true)
		p.expect("headers 1 2 end, headers 3 1 end")
	})
}

func TestALargeBlockIsSentInFramesThatEveryPeerTakes(t *testing.T) {
	withServer(t, func(p *peer) {
		_, _ = p.accept(get(1)).Send(make([]byte, 2*maxFrameSize), nil, true)
		p.expect("headers 1 16384 end, continuation, continuation")
	})
}
