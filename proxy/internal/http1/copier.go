package http1

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"sluice/chain"
)

const (
	smallBuffer = 16 << 10  // for streams that trickle, of which there may be many
	largeBuffer = 256 << 10 // for those that fill it
	// Room around a read for the line before a chunk and the line end after it.
	headroom, tailroom = 16, 16
)

var (
	smallBuffers = sync.Pool{New: func() any { return new([smallBuffer]byte) }}
	largeBuffers = sync.Pool{New: func() any { return new([largeBuffer]byte) }}

	errWrongLength = errors.New("a filter left a body that is not as long as it says")
)

// Copier sends streamed bodies, and bounds the memory in their large buffers. A body that gets
// none goes in small pieces.
type Copier struct {
	limit, used atomic.Int64
}

// SetLimit sets the bytes that the large buffers may take together.
func (c *Copier) SetLimit(size int64) { c.limit.Store(size) }

// SendRest writes a message's stream, piece by piece as it comes. After a readErr the
// body on the wire lacks its end, so the receiver can tell.
func (c *Copier) SendRest(w io.Writer, m *chain.Message, framing Framing) (readErr, writeErr error) {
	if spliced, readErr, writeErr := splice(w, m, framing); spliced {
		return readErr, writeErr
	}
	buffers := copyBuffers{copier: c}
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

// copyBuffers are those of one body.
type copyBuffers struct {
	copier *Copier
	small  *[smallBuffer]byte
	large  *[largeBuffer]byte
}

func (b *copyBuffers) get(wantLarge bool) []byte {
	if wantLarge && b.large == nil {
		b.takeLarge()
	}
	if b.large != nil {
		return b.large[:]
	}
	if b.small == nil {
		b.small = smallBuffers.Get().(*[smallBuffer]byte)
	}
	return b.small[:]
}

func (b *copyBuffers) takeLarge() {
	if b.copier.used.Add(largeBuffer) > b.copier.limit.Load() {
		b.copier.used.Add(-largeBuffer)
		return
	}
	b.large = largeBuffers.Get().(*[largeBuffer]byte)
}

func (b *copyBuffers) release() {
	if b.small != nil {
		smallBuffers.Put(b.small)
	}
	if b.large != nil {
		largeBuffers.Put(b.large)
		b.copier.used.Add(-largeBuffer)
	}
}
