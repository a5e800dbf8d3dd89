package gateway

import (
	"errors"
	"io"
	"sync"

	"sluice/chain"
	"sluice/proxy/internal/http1"
)

const (
	smallCopyBuffer = 16 << 10
	// budgetPerLargeCopy is how much of server.buffer_memory allows one body to use http1's buffer
	// of 256 KB. So those buffers add an eighth to it at most.
	budgetPerLargeCopy = 2 << 20
)

var (
	smallCopyBuffers = sync.Pool{New: func() any { return new([smallCopyBuffer]byte) }}

	errWrongLength = errors.New("a filter left a body that is not as long as it says")
)

// sendRest is http1.SendRest with a bound on the large buffers. A body that gets none goes in small pieces.
func (g *Gateway) sendRest(w io.Writer, m *chain.Message, framing http1.Framing) (readErr, writeErr error) {
	buffer := smallCopyBuffers.Get().(*[smallCopyBuffer]byte)
	defer smallCopyBuffers.Put(buffer)
	sized := !framing.Chunked && framing.Length >= 0
	left := framing.Length - int64(len(m.Body))
	for bulk := sized && left > smallCopyBuffer; ; {
		if bulk && g.beginLargeCopy() {
			if sized {
				framing.Length = left + int64(len(m.Body))
			}
			return g.copyLarge(w, m, framing)
		}
		n, err := m.Stream.Read(buffer[:])
		ended := errors.Is(err, io.EOF)
		left -= int64(n)
		if sized && (left < 0 || (ended && left > 0)) {
			return errWrongLength, nil
		}
		piece := chain.Message{Body: buffer[:n], Stream: m.Stream}
		if ended {
			piece.Stream, piece.Trailer = nil, m.Trailer
		}
		if writeErr = http1.SendAtHand(w, &piece, framing); writeErr != nil || ended {
			return nil, writeErr
		}
		if err != nil {
			return err, nil
		}
		bulk = n == len(buffer)
	}
}

// beginLargeCopy reports whether a large buffer may be used. If so, copyLarge must follow.
func (g *Gateway) beginLargeCopy() bool {
	if g.largeCopies.Add(1) > g.limits.Load().bufferMemory/budgetPerLargeCopy {
		g.largeCopies.Add(-1)
		return false
	}
	return true
}

func (g *Gateway) copyLarge(w io.Writer, m *chain.Message, framing http1.Framing) (readErr, writeErr error) {
	defer g.largeCopies.Add(-1)
	return http1.SendRest(w, m, framing)
}
