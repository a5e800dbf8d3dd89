package http2

import (
	"net/http"
	"strconv"
	"strings"
	"sync"
	"unsafe"

	"golang.org/x/net/http2/hpack"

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
	Host          string
	ContentLength int64
	// TooLarge means that fields past MaxHeaderLines were left out.
	TooLarge   bool
	EndsStream bool

	malformed  bool
	hasRegular bool
	hasHost    bool
	cookiesEnd int // In Lines, before the line end. It is 0 without a cookie.
}

// Pseudo has the pseudo-header fields. None that was sent is empty.
type Pseudo struct{ Method, Scheme, Authority, Path, Protocol, Status string }

var headerBlocks = sync.Pool{New: func() any { return new(HeaderBlock) }}

// Release ends the use of the block.
func (b *HeaderBlock) Release() {
	*b = HeaderBlock{Lines: b.Lines[:0]}
	headerBlocks.Put(b)
}

func (b *HeaderBlock) validRequest() bool {
	switch {
	case b.malformed || b.Method == "" || b.Status != "" || (b.EndsStream && b.ContentLength > 0):
		return false
	case b.Method == http.MethodConnect && b.Protocol == "":
		return b.Authority != "" && b.Scheme == "" && b.Path == ""
	}
	return b.Scheme != "" && b.Path != "" && (b.Protocol == "" || b.Method == http.MethodConnect)
}

// StatusCode is that of a response, or 0 if the block is none.
func (b *HeaderBlock) StatusCode() int {
	status, err := strconv.Atoi(b.Status)
	if err != nil || len(b.Status) != 3 || status < 100 || status == 101 || b.malformed || b.Pseudo != (Pseudo{Status: b.Status}) {
		return 0
	}
	return status
}

func (b *HeaderBlock) validTrailer() bool {
	return !b.malformed && !b.TooLarge && b.EndsStream && b.Pseudo == Pseudo{}
}

// add marks the block as malformed for any field that could change the meaning of an HTTP/1 message.
func (b *HeaderBlock) add(name, value string) {
	if strings.HasPrefix(name, ":") {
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
	switch name {
	case "connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade":
		b.malformed = true
	case "te":
		b.malformed = !strings.EqualFold(value, "trailers")
	case "content-length":
		repeated := b.ContentLength != chain.UnknownLength
		b.ContentLength = headers.Decimal(unsafe.Slice(unsafe.StringData(value), len(value)))
		b.malformed = repeated || b.ContentLength < 0
	case "host":
		b.malformed = b.hasHost
		b.hasHost = true
		b.Host = value
		return
	case "cookie":
		b.addCookie(value)
		return
	}
	b.addLine(name, value)
}

func validValue(value string) bool {
	return strings.IndexByte(value, '\n') < 0 && strings.IndexByte(value, '\r') < 0 && strings.IndexByte(value, 0) < 0
}

func (b *HeaderBlock) addPseudo(name, value string) {
	var field *string
	switch name {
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
	if field == nil || *field != "" || value == "" || b.hasRegular {
		b.malformed = true
		return
	}
	*field = value
}

// nameBytes are those of a token, without capitals.
var nameBytes = func() (valid [256]bool) {
	for c := range valid {
		valid[c] = chain.ValidName([]byte{byte(c)}) && (c < 'A' || c > 'Z')
	}
	return valid
}()

func (b *HeaderBlock) addLine(name, value string) {
	start := len(b.Lines)
	b.Lines = append(b.Lines, name...)
	valid, wordStarts := name != "", true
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

func (b *HeaderBlock) addCookie(value string) {
	if b.cookiesEnd == 0 {
		b.addLine("cookie", value)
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

// blockDecoder puts a connection's header blocks together.
type blockDecoder struct {
	hpack  *hpack.Decoder
	block  *HeaderBlock // It is nil between blocks.
	stream uint32

	fragments       []byte // Those of a block that comes in several frames.
	frames, decoded int
}

func (d *blockDecoder) init() {
	const defaultTableSize = 4096
	d.hpack = hpack.NewDecoder(defaultTableSize, d.addField)
	d.hpack.SetMaxStringLength(MaxHeaderList)
}

func (d *blockDecoder) open() bool { return d.block != nil }

func (d *blockDecoder) begin(stream uint32, endsStream bool) {
	block := headerBlocks.Get().(*HeaderBlock)
	block.ContentLength = chain.UnknownLength
	block.EndsStream = endsStream
	*d = blockDecoder{hpack: d.hpack, block: block, stream: stream}
}

// forgetInput makes hpack let go of the last block, by giving it one that changes nothing.
func (d *blockDecoder) forgetInput() {
	d.hpack.SetEmitEnabled(false)
	_, _ = d.hpack.Write([]byte{indexedField | methodIndex})
	_ = d.hpack.Close()
	d.hpack.SetEmitEnabled(true)
}

func (d *blockDecoder) addField(field hpack.HeaderField) {
	d.decoded += int(field.Size())
	if d.decoded <= MaxHeaderList {
		d.block.add(field.Name, field.Value)
	}
}

// add returns the block once it is whole.
func (d *blockDecoder) add(fragment []byte, last bool) (*HeaderBlock, error) {
	d.frames++
	if d.frames > MaxBlockFrames || len(d.fragments)+len(fragment) > MaxHeaderList {
		return nil, errLargeBlock
	}
	// hpack could join them too, but would keep its buffer for as long as the connection lasts.
	if !last || d.fragments != nil {
		d.fragments = append(d.fragments, fragment...)
		fragment = d.fragments
	}
	if !last {
		return nil, nil
	}
	d.fragments = nil
	_, err := d.hpack.Write(fragment)
	if err == nil {
		err = d.hpack.Close()
	}
	switch {
	case err != nil:
		return nil, &ConnError{CompressionError, "a header block cannot be decoded"}
	case d.decoded > MaxHeaderList:
		return nil, errLargeBlock
	}
	block := d.block
	d.block = nil
	return block, nil
}
