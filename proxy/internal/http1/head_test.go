package http1

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

func crlf(text string) []byte { return []byte(strings.ReplaceAll(text, "\n", "\r\n")) }

func linesOf(header *chain.Header) (lines []byte) {
	for i := range header.Len() {
		lines = append(lines, header.Line(i)...)
	}
	return lines
}

func TestLooseResponseFieldsAreRepaired(t *testing.T) {
	for sent, want := range map[string]string{
		"A: 1\nB: x; \n \t y\n\tz\nC: 3\n": "A: 1\nB: x; y z\nC: 3\n",
		"A \t: 1\nContent-Length: 2\n":     "A: 1\nContent-Length: 2\n",
		"A :\n b: 1\n \n":                  "A: b: 1 \n",
		"Keep-Alive : 5\n":                 "",
	} {
		var r chain.Response
		_, err := ParseResponse(crlf("HTTP/1.1 200 OK\n"+sent+"\n"), &r, false)
		if got := linesOf(&r.Header); err != nil || !bytes.Equal(got, crlf(want)) {
			t.Errorf("%q: got %q, %v", sent, got, err)
		}
	}
}

func TestLooseFramingIsNotRepaired(t *testing.T) {
	for _, sent := range []string{
		"Content-Length : 2\n", "transfer-encoding\t: chunked\n", "Connection : close\n",
		"Content-Length:\n 2\n", "Transfer-Encoding:\n chunked\n", "A: 1\n Content-Length: 2\n", "A: 1\n\tTransfer-Encoding : chunked\n",
		" A: 1\n", "A B: 1\n", ": 1\n", "A\n", "A : \x00\n", "A : 1\rB: 2\n",
	} {
		if _, err := ParseResponse(crlf("HTTP/1.1 200 OK\n"+sent+"\n"), new(chain.Response), false); err == nil {
			t.Errorf("%q was accepted", sent)
		}
	}
}

// FuzzRepairFields holds that a repair neither makes nor hides a field that frames the message.
func FuzzRepairFields(f *testing.F) {
	f.Add(crlf("A : 1\n b\nContent-Length: 2\n"))
	f.Add(crlf("A: 1\n Content-Length : 2\n"))
	framing := func(fields []byte) (lines string) {
		for line := range bytes.Lines(fields) {
			if name, _, _ := bytes.Cut(line, []byte(":")); isFraming(bytes.Trim(name, " \t")) {
				lines += string(line)
			}
		}
		return lines
	}
	f.Fuzz(func(t *testing.T, fields []byte) {
		var header chain.Header
		if addResponseFields(&header, fields) == nil && framing(fields) != framing(linesOf(&header)) {
			t.Errorf("repaired as %q", linesOf(&header))
		}
	})
}

func TestAliasesOfFieldsWithARoleAreDropped(t *testing.T) {
	const fields = "X.Forwarded.For: 1\nx_forwarded-Host: a\nX.Real~IP: 1\nContent_Length: 1\nTransfer.Encoding: chunked\nProxy_Authorization: a\nX_Kept: 1\n"
	var header chain.Header
	_, err := ParseRequest(crlf("GET / HTTP/1.1\n"+fields+"\n"), &header, false)
	if got := linesOf(&header); err != nil || string(got) != "X_Kept: 1\r\n" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestForwardedFieldsBehindAProxy(t *testing.T) {
	for _, c := range [][3]string{
		{"shop", "X-Forwarded-Proto: https\n", "X-Forwarded-Port: 443,80"},
		{"shop", "X-Forwarded-Proto: WSS, http\n", "X-Forwarded-Port: 443,80"},
		{"shop", "X-Forwarded-Proto: http\n", "X-Forwarded-Port: 80"},
		{"shop:8443", "X-Forwarded-Proto: https\n", "X-Forwarded-Port: 8443"},
		{"inner:8080", "X-Forwarded-Proto: https\nX-Forwarded-Host: shop\n", "X-Forwarded-Port: 443,8080"},
		{"inner", "X-Forwarded-Host: [::1]:8443\n", "X-Forwarded-Port: 8443,80"},
		{"shop", "X-Forwarded-Proto: https\nX-Forwarded-Port: 444\n", "X-Forwarded-Port: 444,80"},
		{"shop", "X-Forwarded-For: a\", 192.0.2.1\n", "X-Forwarded-For: a%22, 192.0.2.1, ::1"},
	} {
		r := chain.Request{OriginalHost: []byte(c[0])}
		r.Header.AddLines(crlf(c[1]))
		if head, _ := appendRequestHead(nil, &r, headers.Hop{Client: netip.IPv6Loopback()}); !bytes.Contains(head, crlf("\n"+c[2]+"\n")) {
			t.Errorf("%q: got %q", c, head)
		}
	}
}
