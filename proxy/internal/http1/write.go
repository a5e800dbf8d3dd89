package http1

import (
	"net/http"
	"strconv"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

// Framing is how a message's body is delimited on the wire.
type Framing struct {
	Length   int64 // for Content-Length; chain.UnknownLength leaves that field out
	Chunked  bool
	HeadOnly bool // no body follows, whatever Length says
}

// The framings of a body that lasts until the connection closes, and of none.
var (
	Unframed = Framing{Length: chain.UnknownLength}
	Bodiless = Framing{Length: chain.UnknownLength, HeadOnly: true}
)

// ResponseFraming says how a body is delimited for a client that may or may not take one without a length.
func ResponseFraming(r *chain.Response, headOnly, takesChunks bool) Framing {
	switch {
	case r.Status == http.StatusNoContent, r.Status == http.StatusNotModified && !r.Header.Has("Content-Length"):
		return Bodiless
	case headOnly, r.Status == http.StatusNotModified:
		return Framing{Length: r.Length, HeadOnly: true}
	case r.Length < 0 && takesChunks:
		return Framing{Length: chain.UnknownLength, Chunked: true}
	case r.Stream == nil:
		return Framing{Length: int64(len(r.Body))}
	}
	return Framing{Length: r.Length}
}

// RequestFraming says how a request's body is delimited.
func RequestFraming(r *chain.Request) Framing {
	framing := Framing{Length: r.Length, Chunked: r.Length < 0}
	if r.Stream == nil && !framing.Chunked {
		framing.Length = int64(len(r.Body))
	}
	return framing
}

// appendRequestHead writes a request's head, and returns how its body must follow.
func appendRequestHead(dst []byte, r *chain.Request, hop headers.Hop) ([]byte, Framing) {
	framing := RequestFraming(r)
	dst = append(append(append(append(append(dst, r.Method...), ' '), r.Path...), r.Query...), " HTTP/1.1\r\n"...)

	dst, hasLength := headers.AppendRequest(dst, r, hop, framing.Length)
	if hop.Upgrade {
		dst = append(dst, "Connection: Upgrade\r\n"...)
	}
	return endHead(dst, framing, framing.Length > 0 && !hasLength), framing
}

// StatusLineStart is how every response head starts.
const StatusLineStart = "HTTP/1.1 "

func appendResponseHead(dst []byte, r *chain.Response, framing Framing, option string) []byte {
	dst = appendStatusLine(dst, r)
	dst, hasLength, upgrades := headers.AppendResponse(dst, &r.Header, framing.Length)
	if upgrades {
		dst = append(dst, "Connection: Upgrade\r\n"...)
	}
	if option != "" {
		dst = append(append(append(dst, "Connection: "...), option...), "\r\n"...)
	}
	return endHead(dst, framing, framing.Length >= 0 && !hasLength)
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

func endHead(dst []byte, framing Framing, lengthDue bool) []byte {
	if framing.Chunked {
		dst = append(dst, "Transfer-Encoding: chunked\r\n"...)
	} else if lengthDue {
		dst = headers.AppendLength(dst, []byte("Content-Length"), framing.Length)
	}
	return append(dst, "\r\n"...)
}
