package http1

import (
	"io"
	"strconv"
	"sync"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

var headBuffers = sync.Pool{New: func() any { return new([]byte) }}

// SendRequest writes a request's head and the part of its body that is buffered. Without a stream,
// that is all of it; else Copier.SendRest follows, with the framing that is returned.
func SendRequest(w io.Writer, r *chain.Request, hop headers.Hop) (framing Framing, written int, err error) {
	buffer := headBuffers.Get().(*[]byte)
	*buffer, framing = appendRequestHead(*buffer, r, hop)
	written, err = sendStart(w, buffer, &r.Message, framing)
	return framing, written, err
}

// SendRequestHead is SendRequest without any of the body. SendBuffered follows.
func SendRequestHead(w io.Writer, r *chain.Request, hop headers.Hop) (framing Framing, written int, err error) {
	buffer := headBuffers.Get().(*[]byte)
	*buffer, framing = appendRequestHead(*buffer, r, hop)
	written, err = sendStart(w, buffer, &r.Message, Framing{HeadOnly: true})
	return framing, written, err
}

// SendBuffered writes what SendRequestHead has left out.
func SendBuffered(w io.Writer, m *chain.Message, framing Framing) error {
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

// sendStart writes the head in the buffer and the buffered body, as one piece unless that is large.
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

func appendLastChunk(dst []byte, trailer *chain.Header) []byte {
	dst = append(dst, "0\r\n"...)
	for i := range trailer.Len() {
		dst = append(dst, trailer.Line(i)...)
	}
	return append(dst, "\r\n"...)
}
