package http2client

import (
	"bytes"
	"errors"
	"io"
	"sync"

	"sluice/chain"
)

// A streamed body is kept up to minReplayed in any case. Beyond that it counts against the budget.
const minReplayed, maxReplayed = 64 << 10, 4 << 20

// replayReader keeps the start of a streamed body, in case the server refuses the stream.
type replayReader struct {
	budget *chain.Budget
	mu     sync.Mutex // The response can come while the upload reads.
	small  []byte     // Its room is used again for the next body.
	replayState
}

type replayState struct {
	source io.Reader // It is nil unless the body is streamed.
	// The body starts with either small or buffered. The rest follows.
	buffered []byte
	rest     [][]byte
	reserved int64 // For the rest.
	limit    int64
	lost     bool // Some was not kept.
	ended    bool
}

func (r *replayReader) size() int64 { return int64(len(r.small)+len(r.buffered)) + r.reserved }

// start keeps what the stream's first window lets through. A server that opens it further has taken the request.
func (r *replayReader) start(request *chain.Request, window int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.source = request.Stream
	r.limit = min(max(window, minReplayed), maxReplayed)
	if len(request.Body) > minReplayed {
		r.buffered = request.Body
	} else {
		r.keep(request.Body) // It may lie in a connection's buffer, which reading on overwrites.
	}
}

func (r *replayReader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.keep(p[:n])
	r.ended = errors.Is(err, io.EOF)
	return n, err
}

// keep comes once all earlier data has been sent.
func (r *replayReader) keep(data []byte) {
	size := int64(len(data))
	switch {
	case r.lost || size == 0:
	case r.size() > r.limit:
		r.drop()
	case r.size()+size <= minReplayed:
		r.small = append(r.small, data...)
	case r.budget.CheckSpare(size) && r.budget.Reserve(size):
		r.rest = append(r.rest, bytes.Clone(data))
		r.reserved += size
	default:
		r.drop()
	}
}

// discard is drop while the upload may be running.
func (r *replayReader) discard() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.drop()
}

func (r *replayReader) drop() {
	r.budget.Release(r.reserved)
	r.small = r.small[:0]
	r.buffered = nil
	r.rest = nil
	r.reserved = 0
	r.lost = true
}

func (r *replayReader) reset() {
	if r.source != nil || r.lost {
		r.drop()
		r.replayState = replayState{}
	}
}

// Rewind implements transport.Rewinder.
func (s *stream) Rewind(x *chain.Exchange, request *chain.Request) bool {
	replay := &s.replay
	if replay.source == nil {
		return true
	}
	if replay.lost {
		return false
	}
	body := bytes.Join(append([][]byte{replay.small, replay.buffered}, replay.rest...), nil)
	added := len(body) - len(replay.buffered) // The exchange has paid for that part.
	replay.drop()
	if x.Reserve(int64(added)) != nil {
		return false
	}
	request.Body = body
	if replay.ended {
		request.Stream = nil
	}
	return true
}
