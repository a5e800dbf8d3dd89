package http2client

import (
	"bytes"
	"errors"
	"io"
	"sync/atomic"

	"sluice/chain"
)

// A streamed body is kept up to minReplayed in any case. Beyond that it counts against the budget.
const minReplayed, maxReplayed = 64 << 10, 4 << 20

// replayReader keeps the start of a streamed body, in case the server refuses the stream.
type replayReader struct {
	budget   *chain.Budget
	answered *atomic.Bool
	first    []byte // Its room is used again for the next body.
	replayState
}

type replayState struct {
	source io.Reader // It is nil unless the body is streamed.
	rest   [][]byte
	size   int64
	limit  int64
	lost   bool // Some was not kept.
	ended  bool
}

// start keeps what the stream's first window lets through. A server that opens it further has taken the request.
func (r *replayReader) start(request *chain.Request, window int64) {
	r.source = request.Stream
	r.limit = min(max(window, minReplayed), maxReplayed)
	r.keep(request.Body) // Reading on may overwrite it.
}

func (r *replayReader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	r.keep(p[:n])
	r.ended = errors.Is(err, io.EOF)
	return n, err
}

// keep comes once all earlier data has been sent.
func (r *replayReader) keep(data []byte) {
	size := int64(len(data))
	switch {
	case r.lost || size == 0:
	case r.size > r.limit || r.answered.Load():
		r.drop()
	case r.size+size <= minReplayed:
		r.first = append(r.first, data...)
		r.size += size
	case r.budget.CheckSpare(size) && r.budget.Reserve(size):
		r.rest = append(r.rest, bytes.Clone(data))
		r.size += size
	default:
		r.drop()
	}
}

func (r *replayReader) drop() {
	r.budget.Release(r.size - int64(len(r.first)))
	r.first = r.first[:0]
	r.rest = nil
	r.size = 0
	r.lost = true
}

func (r *replayReader) reset() {
	if r.source != nil {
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
	if replay.lost || x.Reserve(replay.size) != nil {
		return false
	}
	request.Body = append(make([]byte, 0, replay.size), replay.first...)
	for _, piece := range replay.rest {
		request.Body = append(request.Body, piece...)
	}
	if replay.ended {
		request.Stream = nil
	}
	return true
}
