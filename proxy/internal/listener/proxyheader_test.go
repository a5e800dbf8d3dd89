package listener

import (
	"io"
	"net/netip"
	"strings"
	"testing"
	"testing/iotest"
)

const (
	proxyV1 = "PROXY TCP4 192.0.2.7 192.0.2.1 5000 443\r\n"
	proxyV2 = "\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x10\xc0\x00\x02\x07\xc0\x00\x02\x01\x13\x88\x01\xbb" + "\x04\x00\x01x"
)

func TestProxyHeaders(t *testing.T) {
	proxy := netip.MustParseAddrPort("127.0.0.1:1")
	for header, want := range map[string]string{
		proxyV1: "192.0.2.7:5000", proxyV2: "192.0.2.7:5000",
		"PROXY TCP6 2001:db8::7 2001:db8::1 5000 443\r\n": "[2001:db8::7]:5000",
		"PROXY UNKNOWN\r\n": "127.0.0.1:1", "\r\n\r\n\x00\r\nQUIT\n\x20\x00\x00\x00": "127.0.0.1:1",
		"GET / HTTP/1.1\r\n": "", "POST / HTTP/1.1\r\n": "", "PROXY TCP4 nowhere 192.0.2.1 5000 443\r\n": "", "PROXY " + strings.Repeat("x", 200): "",
	} {
		for _, pieces := range []func(io.Reader) io.Reader{iotest.OneByteReader, func(r io.Reader) io.Reader { return r }} {
			in := pieces(strings.NewReader(header + "rest"))
			client, early, err := readProxyHeader(in, proxy)
			if rest, _ := io.ReadAll(in); (err != nil) != (want == "") || (err == nil && (client.String() != want || string(early)+string(rest) != "rest")) {
				t.Errorf("%q: %v, %q + %q, %v", header, client, early, rest, err)
			}
		}
	}
}
