package http2

import (
	"bytes"
	"net/http"
	"sync"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

// HeaderBlock is the headers or the trailer of a message.
type HeaderBlock struct {
	Pseudo
	// Lines has the other fields in their order, as chain.Header.AddLines takes them. Names are spelled
	// Like-This, for HTTP/1 servers that expect it. Cookies are joined in the place of the first.
	Lines []byte
	// Host is that field, which is not among the lines.
	Host          []byte
	ContentLength int64
	// TooLarge means that fields past MaxHeaderLines were left out or cut.
	TooLarge   bool
	EndsStream bool

	malformed    bool
	pseudoFields int
	hasRegular   bool
	hasHost      bool
	cookiesEnd   int // In Lines, before the line end. It is 0 without a cookie.

	text []byte // The pseudo-header fields and the Host lie in it.
}

// Pseudo has the pseudo-header fields. One that was not sent is nil, and no other is empty.
type Pseudo struct{ Method, Scheme, Authority, Path, Protocol, Status []byte }

var headerBlocks = sync.Pool{New: func() any { return new(HeaderBlock) }}

// Release ends the use of the block.
func (b *HeaderBlock) Release() {
	*b = HeaderBlock{Lines: b.Lines[:0], text: b.text[:0]}
	headerBlocks.Put(b)
}

func (b *HeaderBlock) validRequest() bool {
	isConnect := string(b.Method) == http.MethodConnect
	switch {
	case b.malformed || b.Method == nil || b.Status != nil || (b.EndsStream && b.ContentLength > 0):
		return false
	case isConnect && b.Protocol == nil:
		return b.Authority != nil && b.Scheme == nil && b.Path == nil
	}
	return b.Scheme != nil && b.Path != nil && (b.Protocol == nil || isConnect)
}

// StatusCode is that of a response, or 0 if the block is none.
func (b *HeaderBlock) StatusCode() int {
	status := int(headers.Decimal(b.Status))
	if len(b.Status) != 3 || status < 100 || status == 101 || b.malformed || b.pseudoFields != 1 {
		return 0
	}
	return status
}

func (b *HeaderBlock) validTrailer() bool {
	return !b.malformed && !b.TooLarge && b.EndsStream && b.pseudoFields == 0
}

// add marks the block as malformed for any field that could change the meaning of an HTTP/1 message.
func (b *HeaderBlock) add(name, value []byte) {
	if len(name) > 0 && name[0] == ':' {
		b.addPseudo(name, value)
		return
	}
	b.hasRegular = true
	if len(b.Lines)+len(name)+len(value) > MaxHeaderLines {
		b.TooLarge = true
	}
	if b.TooLarge || b.malformed {
		return
	}
	if !validValue(value) {
		b.malformed = true
		return
	}
	switch string(name) {
	case "connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade":
		b.malformed = true
	case "te":
		b.malformed = !chain.EqualFold(value, "trailers")
	case "content-length":
		repeated := b.ContentLength != chain.UnknownLength
		b.ContentLength = headers.Decimal(value)
		b.malformed = repeated || b.ContentLength < 0
	case "host":
		b.malformed = b.hasHost
		b.hasHost = true
		b.Host = b.keep(value)
		return
	case "cookie":
		b.addCookie(name, value)
		return
	}
	b.addLine(name, value)
}

func validValue(value []byte) bool {
	return bytes.IndexByte(value, '\n') < 0 && bytes.IndexByte(value, '\r') < 0 && bytes.IndexByte(value, 0) < 0
}

func (b *HeaderBlock) keep(value []byte) []byte {
	start := len(b.text)
	if start+len(value) > MaxHeaderLines {
		b.TooLarge = true
		value = value[:min(len(value), 1)] // So that the field counts as sent.
	}
	b.text = append(b.text, value...)
	return b.text[start:len(b.text):len(b.text)]
}

func (b *HeaderBlock) addPseudo(name, value []byte) {
	var field *[]byte
	switch string(name) {
	case ":method":
		field = &b.Method
	case ":scheme":
		field = &b.Scheme
	case ":authority":
		field = &b.Authority
	case ":path":
		field = &b.Path
	case ":protocol":
		field = &b.Protocol
	case ":status":
		field = &b.Status
	}
	if field == nil || *field != nil || len(value) == 0 || b.hasRegular {
		b.malformed = true
		return
	}
	*field = b.keep(value)
	b.pseudoFields++
}

// nameBytes are those of a token, without capitals.
var nameBytes = func() (valid [256]bool) {
	for c := range valid {
		valid[c] = chain.ValidName([]byte{byte(c)}) && (c < 'A' || c > 'Z')
	}
	return valid
}()

func (b *HeaderBlock) addLine(name, value []byte) {
	start := len(b.Lines)
	b.Lines = append(b.Lines, name...)
	valid, wordStarts := len(name) > 0, true
	for i, c := range b.Lines[start:] {
		valid = valid && nameBytes[c]
		if wordStarts && 'a' <= c && c <= 'z' {
			b.Lines[start+i] = c - 'a' + 'A'
		}
		wordStarts = c == '-'
	}
	b.malformed = b.malformed || !valid
	b.Lines = append(append(append(b.Lines, ": "...), value...), "\r\n"...)
}

func (b *HeaderBlock) addCookie(name, value []byte) {
	if b.cookiesEnd == 0 {
		b.addLine(name, value)
		b.cookiesEnd = len(b.Lines) - len("\r\n")
		return
	}
	const separator = "; "
	at, oldEnd := b.cookiesEnd, len(b.Lines)
	b.Lines = append(append(b.Lines, separator...), value...)
	b.cookiesEnd += len(separator) + len(value)
	copy(b.Lines[b.cookiesEnd:], b.Lines[at:oldEnd])
	copy(b.Lines[at:], separator)
	copy(b.Lines[at+len(separator):], value)
}
