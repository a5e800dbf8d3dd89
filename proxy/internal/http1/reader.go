// Package http1 reads and writes HTTP/1.1 messages without changing what they say. It is strict
// about framing, where two readers that disagree would let a request be smuggled, and lenient
// about all else.
package http1

import (
	"bytes"
	"errors"
	"io"
	"sync"
)

// MaxHead is the size of the largest head, from its first byte through the empty line.
const MaxHead = 32 << 10

// Faults in a message.
var (
	ErrHeadTooLarge = errors.New("the head is larger than 32 KB")
	ErrBareLF       = errors.New("a line ends in LF without CR")
	ErrNotHTTP      = errors.New("this is not HTTP/1")
)

var readBuffers = sync.Pool{New: func() any { return new([MaxHead]byte) }}

// Reader buffers one side of a connection. It holds a buffer only between Fill and Release.
type Reader struct {
	Source io.Reader

	buffer     []byte
	start, end int
	scanned    int // how much of the buffered head is known not to hold its end
}

// Buffered returns the bytes that are read and not yet consumed. They stay valid until the next Fill.
func (r *Reader) Buffered() []byte {
	return r.buffer[r.start:r.end]
}

func (r *Reader) take(n int) []byte {
	r.start += n
	return r.buffer[r.start-n : r.start : r.start]
}

// Fill reads once from the source. There must be room: Head and Body see to that.
func (r *Reader) Fill() error {
	if r.buffer == nil {
		r.buffer = readBuffers.Get().(*[MaxHead]byte)[:]
	}
	if r.start == r.end {
		r.start, r.end = 0, 0
	} else if r.start > 0 {
		r.start, r.end = 0, copy(r.buffer, r.Buffered())
	}
	n, err := r.Source.Read(r.buffer[r.end:])
	if r.end += n; n > 0 {
		return nil
	}
	return err
}

// Release gives up the buffer and whatever is in it.
func (r *Reader) Release() {
	if r.buffer != nil {
		readBuffers.Put((*[MaxHead]byte)(r.buffer))
	}
	*r = Reader{Source: r.Source}
}

// Head consumes and returns a head if all of it is buffered, and else nil. It skips empty lines before it.
func (r *Reader) Head() ([]byte, error) {
	for bytes.HasPrefix(r.Buffered(), []byte("\r\n")) {
		r.take(2)
		r.scanned = 0
	}
	buffered := r.Buffered()
	switch {
	case len(buffered) == 0 || string(buffered) == "\r":
		return nil, nil
	case buffered[0] <= ' ' || buffered[0] > '~':
		return nil, ErrNotHTTP // such as TLS, which would wait for an answer and never end its line
	}
	from := max(r.scanned-3, 0)
	if end := bytes.Index(buffered[from:], []byte("\r\n\r\n")); end >= 0 {
		r.scanned = 0
		return r.take(from + end + 4), nil
	}
	r.scanned = len(buffered)
	switch fresh := buffered[from:]; {
	case bytes.Count(fresh[1:], []byte("\n")) != bytes.Count(fresh, []byte("\r\n")):
		return nil, ErrBareLF // its end would never be found
	case len(buffered) == MaxHead:
		return nil, ErrHeadTooLarge
	}
	return nil, nil
}

// lineLength measures the first line with its CRLF, or returns 0 if it is not whole.
func lineLength(text []byte) (int, error) {
	end := bytes.IndexByte(text, '\n')
	if end == 0 || (end > 0 && text[end-1] != '\r') {
		return 0, ErrBareLF
	}
	return end + 1, nil
}

// splitHead returns the first line of what Head returned, and the lines of its fields.
func splitHead(head []byte) (line, fields []byte, err error) {
	length, err := lineLength(head)
	if err != nil {
		return nil, nil, err
	}
	return head[:length-2], head[length : len(head)-2], nil
}
