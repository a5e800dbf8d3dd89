package http1

import (
	"net/http"
	"net/netip"
	"strconv"

	"sluice/chain"
	"sluice/conf"
)

// Framing is how a message's body is delimited on the wire.
type Framing struct {
	Length   int64 // for Content-Length; chain.UnknownLength leaves that field out
	Chunked  bool
	HeadOnly bool // no body follows, whatever Length says
}

// Hop describes the gateway's part in a request, for the head that goes upstream.
type Hop struct {
	Host    string // the upstream's
	Upgrade bool
	// Client is the peer to name in X-Forwarded-For. Without one, no X-Forwarded-* is written.
	Client netip.Addr
	TLS    bool // on the client's connection
	Omit   conf.ForwardedParts
}

// appendRequestHead writes a request's head, and returns how its body must follow.
func appendRequestHead(dst []byte, r *chain.Request, hop Hop) ([]byte, Framing) {
	framing := Framing{Length: r.Length, Chunked: r.Length < 0}
	if r.Stream == nil && !framing.Chunked {
		framing.Length = int64(len(r.Body))
	}
	dst = append(append(append(append(append(dst, r.Method...), ' '), r.Path...), r.Query...), " HTTP/1.1\r\n"...)

	header := &r.Header
	hostAt := header.Index("Host", 0)
	if hostAt < 0 {
		dst = append(append(append(dst, "Host: "...), hop.Host...), "\r\n"...)
	}
	lengthDue, extends := framing.Length > 0, false
	for i := range header.Len() {
		switch name := header.Name(i); roleOf(name) {
		case host:
			if i == hostAt && r.PreserveHost {
				dst = append(dst, header.Line(i)...)
			} else if i == hostAt {
				dst = append(append(append(append(dst, name...), ": "...), hop.Host...), "\r\n"...)
			}
		case contentLength:
			if framing.Length >= 0 && header.Index("Content-Length", 0) == i {
				dst, lengthDue = appendLength(dst, name, framing.Length), false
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
	if hop.Upgrade {
		dst = append(dst, "Connection: Upgrade\r\n"...)
	}
	return endHead(dst, framing, lengthDue), framing
}

// StatusLineStart is how every response head starts.
const StatusLineStart = "HTTP/1.1 "

func appendResponseHead(dst []byte, r *chain.Response, framing Framing, option string) []byte {
	dst = appendStatusLine(dst, r)
	lengthDue, upgrades := framing.Length >= 0, false
	for i := range r.Header.Len() {
		switch name := r.Header.Name(i); roleOf(name) {
		case contentLength:
			if lengthDue {
				dst, lengthDue = appendLength(dst, name, framing.Length), false
			}
		case transferEncoding, connection:
		case upgrade:
			dst, upgrades = append(dst, r.Header.Line(i)...), true
		default:
			dst = append(dst, r.Header.Line(i)...)
		}
	}
	if upgrades {
		dst = append(dst, "Connection: Upgrade\r\n"...)
	}
	if option != "" {
		dst = append(append(append(dst, "Connection: "...), option...), "\r\n"...)
	}
	return endHead(dst, framing, lengthDue)
}

func appendStatusLine(dst []byte, r *chain.Response) []byte {
	reason, own := r.Reason()
	if r.Status == http.StatusOK && !own {
		return append(dst, StatusLineStart+"200 OK\r\n"...)
	}
	dst = append(strconv.AppendInt(append(dst, StatusLineStart...), int64(r.Status), 10), ' ')
	if own {
		return append(append(dst, reason...), "\r\n"...)
	}
	return append(append(dst, http.StatusText(r.Status)...), "\r\n"...)
}

func appendLength(dst, name []byte, length int64) []byte {
	return append(strconv.AppendInt(append(append(dst, name...), ": "...), length, 10), "\r\n"...)
}

func endHead(dst []byte, framing Framing, lengthDue bool) []byte {
	if framing.Chunked {
		dst = append(dst, "Transfer-Encoding: chunked\r\n"...)
	} else if lengthDue {
		dst = appendLength(dst, []byte("Content-Length"), framing.Length)
	}
	return append(dst, "\r\n"...)
}
