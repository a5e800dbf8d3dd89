package http1

import (
	"bytes"
	"errors"
	"io"
	"math"
	"os"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/transport"
)

const maxChunkLine = 4 << 10

// Faults in a body.
var (
	errBadChunk   = errors.New("a chunk of the body is malformed")
	errBadTrailer = errors.New("the trailer is malformed or larger than 32 KB")
)

type bodyState uint8

const (
	finished bodyState = iota
	inData
	atChunkEnd
	atChunkSize
	inTrailer
)

// Body decodes one message's body. The zero value is an empty one.
type Body struct {
	reader     *Reader
	trailer    *chain.Header
	state      bodyState
	chunked    bool
	untilClose bool
	left       int64 // of the data, or of the room for the trailer
	err        error
	// Received counts the bytes of data so far.
	Received int64
}

// Start begins a body that is framed as the facts say. Without framing, it lasts until the
// connection closes.
func (b *Body) Start(reader *Reader, facts headers.Facts, trailer *chain.Header) {
	*b = Body{reader: reader, trailer: trailer, state: inData, chunked: facts.Chunked, left: facts.Length}
	switch {
	case facts.Chunked:
		b.state = atChunkSize
	case facts.Length == 0:
		b.state = finished
	case facts.Length < 0:
		b.untilClose, b.left = true, math.MaxInt64
	}
}

// Done reports that the body has been read to its proper end.
func (b *Body) Done() bool { return b.state == finished }

// TakeBuffered consumes and returns the part of the body that is buffered. It is valid until the next Read.
func (b *Body) TakeBuffered() ([]byte, error) {
	data := b.next(MaxHead)
	if !b.chunked || data == nil {
		return data, b.err
	}
	// Close the gaps between chunks, in place.
	joined := b.reader.buffer[b.reader.start-len(data) : b.reader.start]
	for data = b.next(MaxHead); data != nil; data = b.next(MaxHead) {
		joined = append(joined, data...)
	}
	return joined[:len(joined):len(joined)], b.err
}

// Read waits only if it has nothing to return.
func (b *Body) Read(p []byte) (n int, err error) {
	for len(p) > 0 {
		for data := b.next(len(p) - n); data != nil; data = b.next(len(p) - n) {
			n += copy(p[n:], data)
		}
		switch {
		case b.state == finished:
			return n, io.EOF
		case n > 0:
			return n, nil
		case b.err != nil:
			return 0, b.err
		case b.state == inData && (!b.chunked || b.left >= MaxHead):
			n, err = b.reader.Source.Read(p[:min(int64(len(p)), b.left)])
			b.consumed(n)
		default:
			err = b.reader.Fill()
		}
		b.sourceFailed(err)
	}
	return 0, nil
}

// Unbuffered returns how much is left of a body with a length, once none of that is buffered; else 0.
func (b *Body) Unbuffered() int64 {
	if b.state != inData || b.chunked || b.untilClose || len(b.reader.Buffered()) > 0 {
		return 0
	}
	return b.left
}

// Bypassed takes the result of a read that took Unbuffered bytes straight from the source.
func (b *Body) Bypassed(n int, err error) error {
	b.consumed(n)
	b.sourceFailed(err)
	return b.err
}

// Resume lets a body go on whose read has timed out.
func (b *Body) Resume() {
	if errors.Is(b.err, os.ErrDeadlineExceeded) {
		b.err = nil
	}
}

func (b *Body) sourceFailed(err error) {
	switch {
	case err == nil || b.state == finished:
	case !errors.Is(err, io.EOF):
		b.err = err
	case b.untilClose:
		b.state = finished
	default:
		b.err = transport.ErrCut
	}
}

func (b *Body) consumed(n int) {
	b.Received += int64(n)
	if b.left -= int64(n); b.left > 0 {
		return
	}
	if b.state = finished; b.chunked {
		b.state = atChunkEnd
	}
}

// next returns up to limit bytes of buffered data, or nil.
func (b *Body) next(limit int) []byte {
	for b.state != finished && b.state != inData && b.err == nil {
		buffered := b.reader.Buffered()
		length, err := lineLength(buffered)
		switch {
		case err != nil:
			b.err = errBadChunk
		case length > 0:
			b.err = b.readLine(b.reader.take(length))
		case b.state == inTrailer && int64(len(buffered)) >= b.left:
			b.err = errBadTrailer
		case b.state == atChunkSize && len(buffered) > maxChunkLine, b.state == atChunkEnd && len(buffered) > 1:
			b.err = errBadChunk
		default:
			return nil
		}
	}
	if b.state != inData || b.err != nil {
		return nil
	}
	n := int(min(int64(min(limit, len(b.reader.Buffered()))), b.left))
	if n == 0 {
		return nil
	}
	b.consumed(n)
	return b.reader.take(n)
}

func (b *Body) readLine(withEnd []byte) error {
	line := withEnd[:len(withEnd)-2]
	switch {
	case b.state == atChunkEnd && len(line) == 0:
		b.state = atChunkSize
	case b.state == atChunkEnd:
		return errBadChunk
	case b.state == atChunkSize:
		return b.readChunkSize(line)
	case len(line) == 0:
		headers.CleanTrailer(b.trailer)
		b.state = finished
	default:
		if b.left -= int64(len(withEnd)); b.left < 2 || !b.trailer.AddLines(withEnd) {
			return errBadTrailer
		}
	}
	return nil
}

func (b *Body) readChunkSize(line []byte) error {
	size, err := chunkSize(line)
	if err != nil {
		return err
	}
	if b.state, b.left = inData, size; size == 0 {
		b.state, b.left = inTrailer, MaxHead
	}
	return nil
}

func chunkSize(line []byte) (size int64, err error) {
	digits, extension, _ := bytes.Cut(line, []byte(";"))
	digits = bytes.TrimRight(digits, " \t")
	if len(digits) == 0 || len(line) >= maxChunkLine || bytes.ContainsAny(extension, "\r\x00") {
		return 0, errBadChunk
	}
	for _, c := range digits {
		if 'A' <= c && c <= 'F' {
			c |= 0x20
		}
		digit := bytes.IndexByte([]byte(hexDigits), c)
		if digit < 0 || size>>59 != 0 {
			return 0, errBadChunk
		}
		size = size<<4 | int64(digit)
	}
	return size, nil
}

// AwaitsChunks reports that the start of a chunked body lacks its end. It is false of a body whose
// framing is lost, which more bytes would not mend.
func AwaitsChunks(start []byte) bool {
	for {
		length, err := lineLength(start)
		if length == 0 {
			return err == nil
		}
		size, err := chunkSize(start[:length-2])
		switch {
		case err != nil:
			return false
		case size == 0:
			return !bytes.Contains(start[length-2:], []byte("\r\n\r\n"))
		case size > int64(len(start)-length-2):
			return true
		}
		start = start[length+int(size)+2:]
	}
}

const hexDigits = "0123456789abcdef"
