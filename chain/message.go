package chain

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"net/http"
	"os"
)

// UnknownLength is the Length of a body that is sent in chunks, or until the connection closes.
const UnknownLength = -1

// Message is what a request and a response have in common.
//
// The body is Body followed by Stream. The gateway writes the fields that frame it (Content-Length,
// Transfer-Encoding, Connection) from Length, whatever Header says of them.
type Message struct {
	Header  Header
	Trailer Header // filled when the body has been read to its end

	Body   []byte    // the part that is at hand
	Stream io.Reader // the rest, or nil. If the body was cut, it ends with another error than io.EOF.
	Length int64     // of the whole body, or UnknownLength

	exchange *Exchange // whose budget a buffered body counts against
	source   io.Reader // A request's Stream before filters wrapped it.
}

// SetBody replaces the body, and drops the trailer unless that is gRPC's.
// The bytes must stay unchanged until the exchange ends.
func (m *Message) SetBody(body []byte) {
	m.Body, m.Stream, m.Length = body, nil, int64(len(body))
	if m.Trailer.Len() > 0 && m.hasGRPCType() { // Its trailer is the call's outcome.
		m.Length = UnknownLength
		return
	}
	m.Trailer.Clear()
}

func (m *Message) reset() {
	m.Header.reset()
	m.Trailer.reset()
	m.Body, m.Stream, m.Length = nil, nil, 0
	m.source = nil
}

// ErrTooLarge means that a body is over the limit for reading it into memory.
var ErrTooLarge = errors.New("the body is too large")

// buffer reads the stream into Body. Past the limit or the budget it stops, and the message is still whole.
func (m *Message) buffer(limit int64) error {
	if m.Length > limit && m.Stream != nil {
		return ErrTooLarge
	}
	mayStream := m.Stream != nil && m.Length < 0 && m.hasGRPCType()
	var body []byte // a buffer of its own, since reading on overwrites the bytes at hand
	for m.Stream != nil && int64(len(m.Body)) <= limit {
		if mayStream && m.streamsOn() {
			return ErrStreaming
		}
		if len(body) == cap(body) {
			size := m.nextBufferSize(limit)
			if err := m.exchange.Reserve(size); err != nil {
				return err
			}
			m.exchange.Release(int64(cap(body)))
			body = append(make([]byte, 0, size), m.Body...)
		}
		n, err := m.Stream.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		m.Body = body
		if err == io.EOF { // a wrapped one would be a connection's end, not the body's
			m.Stream = nil
		} else if err != nil {
			return err
		}
	}
	if int64(len(m.Body)) > limit {
		return ErrTooLarge
	}
	return nil
}

const firstBodyBuffer = 16 << 10

// nextBufferSize grows with what has arrived, so that a length that is only declared takes no memory.
// It leaves a byte for the read that finds the end.
func (m *Message) nextBufferSize(limit int64) int64 {
	arrived := int64(len(m.Body))
	if m.Length >= arrived {
		return min(max(4*arrived, firstBodyBuffer), m.Length) + 1
	}
	return min(max(2*arrived, firstBodyBuffer), limit) + 1
}

// ReadBody returns the whole body, which still goes upstream. Call it before the endpoint. The
// error is a Failure: a 413 with ErrTooLarge if the body is over the limit, or a 503 with ErrNoMemory.
func (r *Request) ReadBody(limit int64) ([]byte, error) {
	if r.Sent && r.Stream != nil {
		return nil, errors.New("the request's body has gone upstream; read it in the pre phase")
	}
	err := r.buffer(limit)
	if errors.Is(err, ErrTooLarge) {
		err = Fail(http.StatusRequestEntityTooLarge, err)
	}
	return r.Body, err
}

// ReadBody returns the whole body, which still goes to the client. The error is a Failure: a 502
// with ErrTooLarge if the body is over the limit, or a 503 with ErrNoMemory.
func (r *Response) ReadBody(limit int64) ([]byte, error) {
	err := r.buffer(limit)
	if _, known := errors.AsType[*Failure](err); err != nil && !known {
		failure := &Failure{Status: http.StatusBadGateway, Cause: err, Sent: true}
		if err = failure; errors.Is(err, os.ErrDeadlineExceeded) {
			failure.Status = http.StatusGatewayTimeout
		}
	}
	return r.Body, err
}

// Request is the request on its way to the upstream. To change one of its slices, assign another
// (see Exchange.Scratch); do not write into it.
type Request struct {
	Message
	Method []byte
	Path   []byte // raw, as it is sent
	Query  []byte // raw, with its "?"; or empty

	// OriginalPath is the path as the client sent it, and OriginalHost its Host header.
	OriginalPath, OriginalHost []byte
	// RoutedPath is the path that the route was chosen by.
	RoutedPath []byte

	// PreserveHost sends the Host header upstream, in place of the instance's address.
	PreserveHost bool
	// Sent is set once the request has been handed to an upstream. Its body is off limits from then on.
	Sent bool
}

// Param is one name=value piece of a query, still escaped.
type Param []byte

// Cut splits the piece. Value is nil if there is no "=".
func (p Param) Cut() (name, value []byte) {
	name, value, _ = bytes.Cut(p, []byte("="))
	return name, value
}

// Params yields the pieces of the query, empty ones too.
func (r *Request) Params() iter.Seq[Param] {
	return func(yield func(Param) bool) {
		if len(r.Query) == 0 {
			return
		}
		for rest, more := r.Query[1:], true; more; {
			var piece []byte
			if piece, rest, more = bytes.Cut(rest, []byte("&")); !yield(piece) {
				return
			}
		}
	}
}

// Response is the reply on its way to the client.
type Response struct {
	Message
	Status int

	reason   []byte
	reasonOf int
}

// SetReason gives the present status a reason phrase of its own, unless that is unfit to send.
func (r *Response) SetReason(reason []byte) {
	if cleanLength(reason) == len(reason) {
		r.reason, r.reasonOf = append(r.reason[:0], reason...), r.Status
	}
}

// Reason returns the phrase that SetReason gave to the present status, if any.
func (r *Response) Reason() ([]byte, bool) { return r.reason, r.reasonOf == r.Status }

// Clear empties the response.
func (r *Response) Clear() {
	r.Header.Clear()
	r.SetBody(nil)
	r.Status, r.reasonOf = 0, 0
}
