package http1

import (
	"errors"
	"io"
	"strconv"
	"sync"

	"sluice/chain"
)

const (
	smallBuffer = 16 << 10  // for streams that trickle, of which there may be many
	largeBuffer = 256 << 10 // for those that fill it
	// Room around a read for the line before a chunk and the line end after it.
	headroom, tailroom = 16, 16
)

var (
	headBuffers  = sync.Pool{New: func() any { return new([]byte) }}
	smallBuffers = sync.Pool{New: func() any { return new([smallBuffer]byte) }}
	largeBuffers = sync.Pool{New: func() any { return new([largeBuffer]byte) }}

	errWrongLength = errors.New("a filter left a body that is not as long as it says")
)

// SendRequest writes a request's head and the part of its body that is at hand. Without a stream,
// that is all of it; else SendRest follows, with the framing that is returned.
func SendRequest(w io.Writer, r *chain.Request, hop Hop) (framing Framing, written int, err error) {
	buffer := headBuffers.Get().(*[]byte)
	*buffer, framing = appendRequestHead(*buffer, r, hop)
	written, err = sendStart(w, buffer, &r.Message, framing)
	return framing, written, err
}

// SendRequestHead is SendRequest without any of the body. SendAtHand follows.
func SendRequestHead(w io.Writer, r *chain.Request, hop Hop) (framing Framing, written int, err error) {
	buffer := headBuffers.Get().(*[]byte)
	*buffer, framing = appendRequestHead(*buffer, r, hop)
	written, err = sendStart(w, buffer, &r.Message, Framing{HeadOnly: true})
	return framing, written, err
}

// SendAtHand writes what SendRequestHead has left out.
func SendAtHand(w io.Writer, m *chain.Message, framing Framing) error {
	_, err := sendStart(w, headBuffers.Get().(*[]byte), m, framing)
	return err
}

// SendResponse is SendRequest for a response. Option is a value for Connection, or empty.
func SendResponse(w io.Writer, r *chain.Response, framing Framing, option string) error {
	buffer := headBuffers.Get().(*[]byte)
	*buffer = appendResponseHead(*buffer, r, framing, option)
	_, err := sendStart(w, buffer, &r.Message, framing)
	return err
}

// sendStart writes the head in the buffer and the body at hand, as one piece unless that is large.
func sendStart(w io.Writer, buffer *[]byte, m *chain.Message, framing Framing) (written int, err error) {
	out, body := *buffer, m.Body
	if framing.HeadOnly {
		body = nil
	}
	if framing.Chunked && len(body) > 0 {
		out = append(strconv.AppendInt(out, int64(len(body)), 16), "\r\n"...)
	}
	if len(body) <= MaxHead {
		out = append(out, body...)
	} else {
		if len(out) > 0 {
			written, err = w.Write(out)
		}
		if err == nil {
			_, err = w.Write(body)
		}
		out = out[:0]
	}
	if framing.Chunked && len(body) > 0 {
		out = append(out, "\r\n"...)
	}
	if framing.Chunked && m.Stream == nil {
		out = appendLastChunk(out, &m.Trailer)
	}
	if err == nil && len(out) > 0 {
		var n int
		n, err = w.Write(out)
		written += n
	}
	*buffer = out[:0]
	headBuffers.Put(buffer)
	return written, err
}

// SendRest writes a message's stream, piece by piece as it comes. After a readErr the
// body on the wire lacks its end, so the receiver can tell.
func SendRest(w io.Writer, m *chain.Message, framing Framing) (readErr, writeErr error) {
	var buffers copyBuffers
	defer buffers.release()
	sized := !framing.Chunked && framing.Length >= 0
	left := framing.Length - int64(len(m.Body))
	for large := sized && left > smallBuffer; ; {
		buffer := buffers.get(large)
		room := buffer[headroom : len(buffer)-tailroom]
		n, err := m.Stream.Read(room)
		ended := errors.Is(err, io.EOF)
		if left -= int64(n); sized && (left < 0 || (ended && left > 0)) {
			return errWrongLength, nil
		}
		out := buffer[headroom : headroom+n]
		if framing.Chunked && n > 0 {
			out = frameChunk(buffer, n)
		}
		if framing.Chunked && ended {
			out = appendLastChunk(out, &m.Trailer)
		}
		if len(out) > 0 {
			if _, err := w.Write(out); err != nil {
				return nil, err
			}
		}
		if ended {
			return nil, nil
		} else if err != nil {
			return err, nil
		}
		large = large || n == len(room)
	}
}

// frameChunk makes a chunk of the n bytes after the headroom.
func frameChunk(buffer []byte, n int) []byte {
	start := headroom - 2
	copy(buffer[start:], "\r\n")
	for size := n; size > 0; size >>= 4 {
		start--
		buffer[start] = hexDigits[size&15]
	}
	return append(buffer[start:headroom+n], "\r\n"...)
}

func appendLastChunk(dst []byte, trailer *chain.Header) []byte {
	dst = append(dst, "0\r\n"...)
	for i := range trailer.Len() {
		dst = append(dst, trailer.Line(i)...)
	}
	return append(dst, "\r\n"...)
}

type copyBuffers struct {
	small *[smallBuffer]byte
	large *[largeBuffer]byte
}

func (b *copyBuffers) get(large bool) []byte {
	if large {
		if b.large == nil {
			b.large = largeBuffers.Get().(*[largeBuffer]byte)
		}
		return b.large[:]
	}
	if b.small == nil {
		b.small = smallBuffers.Get().(*[smallBuffer]byte)
	}
	return b.small[:]
}

func (b *copyBuffers) release() {
	if b.small != nil {
		smallBuffers.Put(b.small)
	}
	if b.large != nil {
		largeBuffers.Put(b.large)
	}
}
