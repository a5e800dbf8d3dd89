package http2

import (
	"slices"
	"sync"

	"sluice/chain"
)

// chunkSize is such that a frame needs at most one new chunk.
const chunkSize = maxFrameSize

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// bodyBuffer is the part of a body that has arrived and was not read yet. It has no memory while
// it is empty. Each chunk but one counts against the budget, unless it was reserved beforehand.
type bodyBuffer struct {
	chunks   []*[chunkSize]byte
	start    int // In the first chunk.
	size     int
	reserved int // In chunks.
}

// setReserved tells that the caller has taken that many bytes from the budget for it, until clear.
// With the free chunk, they are enough from any start.
func (b *bodyBuffer) setReserved(size int, budget *chain.Budget) {
	budget.Release(int64(max(len(b.chunks)-1, 0)) * chunkSize)
	b.reserved = size / chunkSize
}

// makeRoom reports whether that many bytes can be written. While the caller mayWait, a full budget
// is not asked, so that it counts one refusal at most.
func (b *bodyBuffer) makeRoom(size int, budget *chain.Budget, mayWait bool) bool {
	if b.start+b.size+size <= len(b.chunks)*chunkSize {
		return true
	}
	if len(b.chunks) == 1 && b.size+size <= chunkSize {
		copy(b.chunks[0][:], b.chunks[0][b.start:][:b.size])
		b.start = 0
		return true
	}
	if len(b.chunks) > b.reserved {
		used, limit, _ := budget.Usage()
		if (mayWait && limit-used < chunkSize) || !budget.Reserve(chunkSize) {
			return false
		}
	}
	b.chunks = append(b.chunks, chunks.Get().(*[chunkSize]byte))
	return true
}

func (b *bodyBuffer) write(data []byte) {
	for len(data) > 0 {
		end := b.start + b.size
		n := copy(b.chunks[end/chunkSize][end%chunkSize:], data)
		b.size += n
		data = data[n:]
	}
}

func (b *bodyBuffer) read(p []byte, budget *chain.Budget) (n int) {
	for n < len(p) && b.size > 0 {
		copied := copy(p[n:], b.chunks[0][b.start:min(b.start+b.size, chunkSize)])
		n += copied
		b.start += copied
		b.size -= copied
		if b.start == chunkSize || b.size == 0 {
			b.releaseFirst(budget)
		}
	}
	return n
}

// clear returns how much was unread.
func (b *bodyBuffer) clear(budget *chain.Budget) (unread int) {
	for len(b.chunks) > 0 {
		b.releaseFirst(budget)
	}
	b.reserved = 0
	unread = b.size
	b.size = 0
	return unread
}

func (b *bodyBuffer) releaseFirst(budget *chain.Budget) {
	chunks.Put(b.chunks[0])
	b.chunks = slices.Delete(b.chunks, 0, 1)
	b.start = 0
	if len(b.chunks) > b.reserved {
		budget.Release(chunkSize)
	}
}
