package headers

import (
	"bytes"
	"errors"
	"math"
	"net/netip"
	"unsafe"
)

// maxHostName is the length of the longest DNS name, with its final dot.
const maxHostName = 254

var errBadHost = errors.New("the Host is not a name or an IP address with an optional port")

// CheckHost refuses a request's host unless routing and every upstream read the same name and port
// in it. An HTTP/1.0 request may have none.
func CheckHost(host []byte) error {
	if len(host) == 0 {
		return nil
	}
	end := hostNameLength(host)
	if host[0] == '[' {
		end = ipLiteralLength(host)
	}
	if end == 0 || end > maxHostName {
		return errBadHost
	}
	if end < len(host) && (host[end] != ':' || !validPort(host[end+1:])) {
		return errBadHost
	}
	return nil
}

// hostNameLength measures the labels that the host starts with. None is empty, but a dot may end the last.
func hostNameLength(host []byte) int {
	for i, c := range host {
		switch {
		case 'a' <= c|0x20 && c|0x20 <= 'z', '0' <= c && c <= '9', c == '-', c == '_', c == '~':
		case c == '.' && i > 0 && host[i-1] != '.':
		default:
			return i
		}
	}
	return len(host)
}

// ipLiteralLength measures the [IPv6 address] that the host starts with, or returns 0.
func ipLiteralLength(host []byte) int {
	text, _, closed := bytes.Cut(host[1:], []byte("]"))
	if !closed || bytes.IndexByte(text, '%') >= 0 {
		return 0
	}
	address, _ := netip.ParseAddr(unsafe.String(unsafe.SliceData(text), len(text)))
	if !address.Is6() {
		return 0
	}
	return len(text) + len("[]")
}

// validPort admits one spelling of each number, since Host patterns compare ports as text. An empty
// port stands for the usual one.
func validPort(port []byte) bool {
	if len(port) == 0 {
		return true
	}
	number := Decimal(port)
	return 0 <= number && number <= math.MaxUint16 && (port[0] != '0' || len(port) == 1)
}

// portOf returns the port that a host names, or nil.
func portOf(host []byte) []byte {
	if colon := bytes.LastIndexByte(host, ':'); colon >= 0 && Decimal(host[colon+1:]) >= 0 {
		return host[colon+1:]
	}
	return nil
}
