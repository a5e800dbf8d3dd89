package headers

import (
	"net/netip"
	"strconv"

	"sluice/chain"
	"sluice/conf"
)

// Hop describes the gateway's part in a request, for the headers that go upstream.
type Hop struct {
	Host    string // the upstream's
	Upgrade bool
	// Client is the peer to name in X-Forwarded-For. Without one, no X-Forwarded-* is written.
	Client netip.Addr
	TLS    bool // on the client's connection
	Omit   conf.ForwardedParts
}

// AppendRequest writes the lines of the fields that go upstream, but for those that a protocol adds
// for its connection. It reports whether one of them is the Content-Length, which keeps its place.
func AppendRequest(dst []byte, r *chain.Request, hop Hop, length int64) (lines []byte, hasLength bool) {
	header := &r.Header
	hostAt := header.Index("Host", 0)
	if hostAt < 0 {
		dst = append(append(append(dst, "Host: "...), hop.Host...), "\r\n"...)
	}
	extends := false
	for i := range header.Len() {
		switch name := header.Name(i); roleOf(name) {
		case host:
			if i == hostAt && r.PreserveHost {
				dst = append(dst, header.Line(i)...)
			} else if i == hostAt {
				dst = append(append(append(append(dst, name...), ": "...), hop.Host...), "\r\n"...)
			}
		case contentLength:
			if length >= 0 && !hasLength {
				dst = AppendLength(dst, name, length)
				hasLength = true
			}
		case transferEncoding, connection:
		case forwarding:
			if hop.Client.IsValid() && partOf(name)&^hop.Omit != 0 {
				extends = true
			} else {
				dst = append(dst, header.Line(i)...)
			}
		default:
			dst = append(dst, header.Line(i)...)
		}
	}
	if hop.Client.IsValid() {
		dst = appendForwarding(dst, r, hop, extends)
	}
	return dst, hasLength
}

// AppendResponse is AppendRequest for a response. It also reports whether there is an Upgrade field.
func AppendResponse(dst []byte, header *chain.Header, length int64) (lines []byte, hasLength, upgrades bool) {
	for i := range header.Len() {
		switch name := header.Name(i); roleOf(name) {
		case contentLength:
			if length >= 0 && !hasLength {
				dst = AppendLength(dst, name, length)
				hasLength = true
			}
		case transferEncoding, connection:
		case upgrade:
			dst = append(dst, header.Line(i)...)
			upgrades = true
		default:
			dst = append(dst, header.Line(i)...)
		}
	}
	return dst, hasLength, upgrades
}

// AppendLength writes a Content-Length line, with the name as it is spelled.
func AppendLength(dst, name []byte, length int64) []byte {
	return append(strconv.AppendInt(append(append(dst, name...), ": "...), length, 10), "\r\n"...)
}
