package gateway

import (
	"io"
	"net/http"
	"sync"
	"sync/atomic"
)

// streamBuffers is what a stream counts against the budget, for its stack and its upstream's read buffer.
const streamBuffers = 32 << 10

// h2Memory is what an HTTP/2 connection has reserved of the budget.
type h2Memory struct {
	mu      sync.Mutex
	streams int64
	windows int64 // what the streams' flow control lets the client send unasked
}

// size leaves the first stream out, as an HTTP/1 connection has one request too.
func (h *h2Memory) size() int64 {
	return max(h.streams-1, 0)*streamBuffers + min(h.windows, connectionWindow)
}

// resize adds streams and windows, or with negative numbers removes them. It reports whether the budget allows it.
func (m *multiplex) resize(streams, windows int64) bool {
	h, budget := &m.memory, &m.session.gateway.budget
	h.mu.Lock()
	defer h.mu.Unlock()
	before := h.size()
	h.streams += streams
	h.windows += windows
	switch growth := h.size() - before; {
	case growth < 0:
		budget.Release(-growth)
	case growth > 0 && !budget.Reserve(growth):
		h.streams -= streams
		h.windows -= windows
		return false
	}
	return true
}

// streamMemory is one stream's part of that. net/http buffers a body unseen, so its whole window counts.
type streamMemory struct {
	conn   *multiplex // nil unless it has reserved
	body   io.Closer
	window atomic.Int64
}

// reserve returns the failure to answer with if there is no room for the stream.
func (s *streamMemory) reserve(m *multiplex, r *http.Request) error {
	window := int64(streamWindow)
	if r.ContentLength >= 0 {
		window = min(window, r.ContentLength)
	}
	overload := &m.session.gateway.overload
	refusedAt := criticalPressure
	if window > 0 {
		refusedAt = highPressure
	}
	if !overload.admit(workCost, refusedAt) {
		_ = r.Body.Close()
		return errOverloaded
	}
	if !m.resize(1, window) {
		overload.release(workCost)
		_ = r.Body.Close()
		return errNoMemory
	}
	s.conn, s.body = m, r.Body
	s.window.Store(window)
	return nil
}

// releaseWindow is for when no more of the body can come.
func (s *streamMemory) releaseWindow() {
	if window := s.window.Swap(0); window > 0 {
		s.conn.resize(0, -window)
	}
}

func (s *streamMemory) release() {
	if s.conn == nil {
		return
	}
	window := s.window.Swap(0)
	if window > 0 {
		_ = s.body.Close() // or net/http would keep it for as long as the client holds up the reply
	}
	s.conn.resize(-1, -window)
	s.conn.session.gateway.overload.release(workCost)
}
