package http1

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

// fasthttp refuses some of these requests too, which would hide a gap here from the gateway's tests.
// No other parser sees the responses.
func TestFaultsInFramingAreFoundHere(t *testing.T) {
	const chunked = "Transfer-Encoding: chunked\r\n"
	longTrailer := strings.Repeat("A: "+strings.Repeat("b", 1019)+"\r\n", 32)
	for _, c := range []struct {
		version, rest string
		want          error
	}{
		{"1.1", chunked + chunked + "\r\n0\r\n\r\n", headers.ErrBadCoding},
		{"1.0", chunked + "\r\n0\r\n\r\n", headers.ErrBadCoding},
		{"1.1", "Content-Length: 18446744073709551617\r\n\r\na", headers.ErrBadLength},
		{"1.1", chunked + "\r\n1;" + strings.Repeat("x", maxChunkLine) + "\r\na\r\n0\r\n\r\n", errBadChunk},
		{"1.1", chunked + "\r\n1;x\ry\r\na\r\n0\r\n\r\n", errBadChunk},
		{"1.1", chunked + "\r\n;x\r\n\r\n", errBadChunk},
		{"1.1", chunked + "\r\n1;\x00\r\na\r\n0\r\n\r\n", errBadChunk},
		{"1.1", chunked + "\r\n1;x\na\r\n0\r\n\r\n", errBadChunk},
		{"1.1", chunked + "\r\n0\r\n" + longTrailer + "\r\n", errBadTrailer},
	} {
		for start, isRequest := range map[string]bool{"PUT / HTTP/" + c.version: true, "HTTP/" + c.version + " 200 OK": false} {
			if _, err := relay(strings.NewReader(start+"\r\n"+c.rest), isRequest); !errors.Is(err, c.want) {
				t.Errorf("%s, %.60q: got %v, want %v", start, c.rest, err, c.want)
			}
		}
	}
}

func TestAnotherProtocolIsRefusedAtItsFirstByte(t *testing.T) {
	if _, err := relay(strings.NewReader("\x16\x03\x01"), true); !errors.Is(err, ErrNotHTTP) {
		t.Errorf("got %v", err)
	}
}

func TestAResponseOfAnotherVersionIsRefused(t *testing.T) {
	if _, err := ParseResponse(crlf("HTTP/2.0 200 OK\n\n"), new(chain.Response), false); !errors.Is(err, errBadStatusLine) {
		t.Errorf("got %v", err)
	}
}

func TestAnHTTP10ClientIsNotOwedA100(t *testing.T) {
	if facts, err := ParseRequest(crlf("PUT / HTTP/1.0\nExpect: 100-continue\n\n"), new(chain.Header), false); err != nil || facts.Expect {
		t.Errorf("got %+v, %v", facts, err)
	}
}

func TestConnectionCannotRemoveTheHost(t *testing.T) {
	var header chain.Header
	if _, err := ParseRequest(crlf("GET / HTTP/1.1\nHost: a\nConnection: host\n\n"), &header, false); err != nil || !header.Has("Host") {
		t.Errorf("got %q, %v", linesOf(&header), err)
	}
}

func TestAFilterCannotChangeTheFraming(t *testing.T) {
	m := chain.Message{Body: []byte("ab"), Length: 2}
	m.Header.AddLines(crlf("Transfer-Encoding: chunked\nConnection: a\nContent-Length: 1\nContent-Length: 3\n"))
	request, framing := appendRequestHead(nil, &chain.Request{Message: m}, headers.Hop{Host: "a"})
	response := appendResponseHead(nil, &chain.Response{Message: m, Status: http.StatusOK}, framing, "")
	for head, want := range map[string]string{string(request): "Host: a\nContent-Length: 2\n\n", string(response): "Content-Length: 2\n\n"} {
		if _, fields, _ := strings.Cut(head, "\r\n"); fields != string(crlf(want)) {
			t.Errorf("got %q", head)
		}
	}
}

func TestUpgradesThatWouldCarryRequestsAreDropped(t *testing.T) {
	for _, c := range []struct {
		version, offer string
		kept           bool
	}{
		{"1.1", "websocket", true}, {"1.0", "websocket", false},
		{"1.1", "websocket, H2C", false}, {"1.1", "h2", false}, {"1.1", "HTTP/2.0", false}, {"1.1", "TLS/1.2", false},
	} {
		var header chain.Header
		facts, err := ParseRequest(crlf("GET / HTTP/"+c.version+"\nConnection: upgrade\nUpgrade: "+c.offer+"\n\n"), &header, false)
		if err != nil || facts.Upgrade != c.kept || header.Has("Upgrade") != c.kept {
			t.Errorf("%v: got %+v with %q, %v", c, facts, linesOf(&header), err)
		}
	}
}
