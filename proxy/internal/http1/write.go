package http1

import (
	"bytes"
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

const (
	forwardedFor    = "X-Forwarded-For"
	forwardedProto  = "X-Forwarded-Proto"
	forwardedHost   = "X-Forwarded-Host"
	forwardedPort   = "X-Forwarded-Port"
	forwardedPrefix = "X-Forwarded-Prefix"
)

// partOf returns 0 for a field that is not written here.
func partOf(name []byte) conf.ForwardedParts {
	for i, ours := range [...]string{forwardedFor, forwardedProto, forwardedHost, forwardedPort, forwardedPrefix} {
		if chain.EqualFold(name, ours) {
			return conf.ForwardedFor << i
		}
	}
	return 0
}

var (
	plainScheme, plainPort   = []byte("http"), []byte(":80")
	secureScheme, securePort = []byte("https"), []byte(":443")
)

// appendForwarding writes one line for each X-Forwarded field: what was there, and then this hop's value.
func appendForwarding(dst []byte, r *chain.Request, hop Hop, extends bool) []byte {
	scheme, usualPort := plainScheme, plainPort
	if hop.TLS {
		scheme, usualPort = secureScheme, securePort
	}
	host, port := r.OriginalHost, usualPort[1:]
	if colon := bytes.LastIndexByte(host, ':'); colon >= 0 && decimal(host[colon+1:]) >= 0 {
		port = host[colon+1:]
	}
	host = bytes.TrimSuffix(host, usualPort)
	if extends || len(host) == 0 || hop.Omit != 0 {
		if hop.Omit&conf.ForwardedFor == 0 {
			var address [64]byte
			dst = appendList(dst, &r.Header, forwardedFor, ", ", hop.Client.AppendTo(address[:0]))
		}
		if hop.Omit&conf.ForwardedProto == 0 {
			dst = appendList(dst, &r.Header, forwardedProto, ",", scheme)
		}
		if hop.Omit&conf.ForwardedHost == 0 {
			dst = appendList(dst, &r.Header, forwardedHost, ",", host)
		}
		if hop.Omit&conf.ForwardedPort == 0 {
			dst = appendList(dst, &r.Header, forwardedPort, ",", port)
		}
		if hop.Omit&conf.ForwardedPrefix != 0 {
			return dst
		}
	} else { // the same, in fewer steps
		dst = hop.Client.AppendTo(append(dst, forwardedFor+": "...))
		dst = append(append(dst, "\r\n"+forwardedProto+": "...), scheme...)
		dst = append(append(dst, "\r\n"+forwardedHost+": "...), host...)
		dst = append(append(append(dst, "\r\n"+forwardedPort+": "...), port...), "\r\n"...)
		if bytes.Equal(r.Path, r.OriginalPath) {
			return dst
		}
	}

	// The prefix is what the filters cut from the front of the path, if they did no more than that.
	prefix, cut := bytes.CutSuffix(bytes.TrimSuffix(r.OriginalPath, []byte("/")), bytes.TrimSuffix(r.Path, []byte("/")))
	if !cut {
		prefix = nil
	}
	return appendList(dst, &r.Header, forwardedPrefix, ",", oneSlash(prefix))
}

// oneSlash keeps a prefix from starting with //, which an upstream would put into a redirect as a host.
func oneSlash(prefix []byte) []byte {
	for bytes.HasPrefix(prefix, []byte("//")) {
		prefix = prefix[1:]
	}
	return prefix
}

func appendList(dst []byte, earlier *chain.Header, name, separator string, last []byte) []byte {
	start := len(dst)
	dst = append(append(dst, name...), ": "...)
	empty := len(dst)
	for i := earlier.Index(name, 0); i >= 0; i = earlier.Index(name, i+1) {
		if value := earlier.Value(i); len(value) > 0 {
			dst = append(append(dst, value...), separator...)
		}
	}
	switch {
	case len(last) > 0:
		dst = append(dst, last...)
	case len(dst) == empty:
		return dst[:start]
	default:
		dst = dst[:len(dst)-len(separator)]
	}
	return append(dst, "\r\n"...)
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
