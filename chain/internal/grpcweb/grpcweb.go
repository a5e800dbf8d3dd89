// Package grpcweb lets browsers call gRPC services.
package grpcweb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/http"

	"sluice/chain"
)

const (
	webType  = "application/grpc-web"
	textType = webType + "-text"
	// trailerFlag marks the last frame of a response, which has its trailer.
	trailerFlag = 0x80
	maxTextBody = 8 << 20
)

var errCutMessage = errors.New("the response ended within a gRPC message")

// call is the key of a request's encoding.
type call struct{}

// New makes a gRPC call of a gRPC-Web request, and a gRPC-Web response of its outcome.
func New(*chain.Setup) chain.Filter {
	return chain.Filter{Pre: translateRequest, Post: translateResponse, Error: translateResponse}
}

// webContentType returns the parts of a gRPC-Web request's type. Format is "+proto" or the like, or empty.
func webContentType(r *chain.Request) (text bool, format []byte, isWeb bool) {
	kind, _, _ := bytes.Cut(bytes.ToLower(r.Header.Get("Content-Type")), []byte(";"))
	format, text = bytes.CutPrefix(kind, []byte(textType))
	isWeb = text
	if !text {
		format, isWeb = bytes.CutPrefix(kind, []byte(webType))
	}
	format = bytes.TrimSpace(format)
	return text, format, isWeb && string(r.Method) == http.MethodPost && (len(format) == 0 || format[0] == '+')
}

// encoding is how the client wants its response.
type encoding struct {
	text   bool
	format []byte
}

func translateRequest(x *chain.Exchange) error {
	request := &x.Request
	if string(request.Method) != http.MethodPost {
		return nil
	}
	text, format, isWeb := webContentType(request)
	if !isWeb {
		return nil
	}
	x.SetValue(call{}, &encoding{text: text, format: format})
	if text {
		if err := decodeBody(x); err != nil {
			return err
		}
	}
	request.Header.Set("Content-Type", append([]byte("application/grpc"), format...))
	return nil
}

// decodeBody can read all of it, since a browser cannot stream a request.
func decodeBody(x *chain.Exchange) error {
	body, err := x.Request.ReadBody(maxTextBody)
	if err != nil {
		return err
	}
	if err := x.Reserve(int64(len(body))); err != nil {
		return err
	}
	decoded, err := decodeText(body)
	if err != nil {
		return chain.Fail(http.StatusBadRequest, errors.New("the body is not base64"))
	}
	x.Request.SetBody(decoded)
	return nil
}

func translateResponse(x *chain.Exchange) error {
	wanted, _ := x.Value(call{}).(*encoding)
	if wanted == nil { // An earlier filter may have refused the request.
		text, format, isWeb := webContentType(&x.Request)
		if !isWeb {
			return nil
		}
		wanted = &encoding{text: text, format: format}
	}
	x.RespondInGRPC()
	r := &x.Response
	kind := r.Header.Get("Content-Type")
	if !bytes.HasPrefix(kind, []byte("application/grpc")) || bytes.HasPrefix(kind, []byte(webType)) {
		return nil
	}
	base := webType
	if wanted.text {
		base = textType
	}
	r.Header.Set("Content-Type", append([]byte(base), wanted.format...))
	r.Header.Del("Trailer")
	if r.Stream == nil && len(r.Body) == 0 && r.Trailer.Len() == 0 {
		return nil // The status is in the headers.
	}

	var body io.Reader = bytes.NewReader(bytes.Clone(r.Body))
	if r.Stream != nil {
		body = io.MultiReader(body, r.Stream)
	}
	r.Body = nil
	r.Stream = io.MultiReader(&messages{source: body, response: r}, &trailerFrame{trailer: &r.Trailer})
	r.Length = chain.UnknownLength
	if wanted.text {
		r.Stream = &textEncoder{source: r.Stream}
	}
	return nil
}

// prefixSize is that of the flag and the length before each message.
const prefixSize = 5

// messages turns an error between two messages into the trailer's status. Within one, the response
// stays cut, or the trailer's bytes would pass for the rest of that message.
type messages struct {
	source   io.Reader
	response *chain.Response
	prefix   []byte // What has come of the next message's flag and length.
	left     int64  // Of the present message.
}

func (m *messages) Read(p []byte) (int, error) {
	n, err := m.source.Read(p)
	for rest := p[:n]; len(rest) > 0; {
		rest = m.skip(rest)
	}
	withinMessage := m.left > 0 || len(m.prefix) > 0
	switch {
	case err == io.EOF && withinMessage:
		return n, errCutMessage
	case err == nil || err == io.EOF || withinMessage:
		return n, err
	}
	m.response.FailInTrailer(err)
	return n, io.EOF
}

func (m *messages) skip(data []byte) (rest []byte) {
	if m.left > 0 {
		skipped := min(m.left, int64(len(data)))
		m.left -= skipped
		return data[skipped:]
	}
	m.prefix = append(m.prefix, data[0])
	if len(m.prefix) == prefixSize {
		m.left = int64(binary.BigEndian.Uint32(m.prefix[1:]))
		m.prefix = m.prefix[:0]
	}
	return data[1:]
}

// trailerFrame is first read when the body is over, and so has the whole trailer.
type trailerFrame struct {
	trailer *chain.Header
	frame   io.Reader
}

func (t *trailerFrame) Read(p []byte) (int, error) {
	if t.frame == nil {
		var lines []byte
		for i := range t.trailer.Len() {
			lines = append(lines, bytes.ToLower(t.trailer.Name(i))...)
			lines = append(append(append(lines, ':'), t.trailer.Value(i)...), "\r\n"...)
		}
		frame := binary.BigEndian.AppendUint32([]byte{trailerFlag}, uint32(len(lines)))
		t.frame = bytes.NewReader(append(frame, lines...))
	}
	return t.frame.Read(p)
}
