package http2server

import (
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/overload"
)

// streamBuffers is what a stream counts against the budget, for its stack and its upstream's read buffer.
const streamBuffers = 32 << 10

// connMemory is what an HTTP/2 connection has reserved of the budget.
type connMemory struct {
	mu      sync.Mutex
	streams int64
	windows int64 // what the streams' flow control lets the client send unasked
}

// size leaves the first stream out, as an HTTP/1 connection has one request too.
func (h *connMemory) size() int64 {
	return max(h.streams-1, 0)*streamBuffers + min(h.windows, connectionWindow)
}

// resize adds streams and windows, or with negative numbers removes them. It reports whether the budget allows it.
func (c *conn) resize(streams, windows int64) bool {
	h, budget := &c.memory, &c.server.guard.Budget
	h.mu.Lock()
	defer h.mu.Unlock()
	before := h.size()
	h.streams += streams
	h.windows += windows
	switch growth := h.size() - before; {
	case growth < 0:
		budget.Release(-growth)
	case growth > 0 && ((streams > 0 && !mayPromise(budget, growth)) || !budget.Reserve(growth)):
		h.streams -= streams
		h.windows -= windows
		return false
	}
	return true
}

// mayPromise keeps new streams with large windows, which a client gets without sending a byte, out
// of the budget's last quarter.
func mayPromise(budget *chain.Budget, size int64) bool {
	return size <= 2*streamBuffers || budget.CheckSpare(0)
}

// streamMemory is one stream's part of that. net/http buffers a body unseen, so the whole window
// counts, except while a Read is waiting for the client: then nothing can pile up.
type streamMemory struct {
	conn *conn // nil unless it has reserved
	body io.Closer

	mu      sync.Mutex
	window  int64       // as reserved
	owed    int64       // a window that the budget had no room for
	overdue *time.Timer // runs while one is owed
	ended   bool
	dropped atomic.Bool // the body was given up for lack of room
}

// owedTimeout is how long an upload in progress may go without its window. One whose upstream
// keeps up is back in Read sooner, so a full budget does not end it.
const owedTimeout = 50 * time.Millisecond

// windowFor is how much of a body can arrive unasked, once some has been read.
func windowFor(length, read int64) int64 {
	if length < 0 {
		return streamWindow
	}
	return min(streamWindow, length-read)
}

// reserve returns the failure to answer with if there is no room for the stream.
func (s *streamMemory) reserve(c *conn, r *http.Request) error {
	window := windowFor(r.ContentLength, 0)
	guard := c.server.guard
	refusedAt := overload.CriticalPressure
	if window > 0 {
		refusedAt = overload.HighPressure
	}
	if !guard.Admit(overload.WorkCost, refusedAt) {
		_ = r.Body.Close()
		return overload.ErrOverloaded
	}
	if !c.resize(1, window) {
		guard.Release(overload.WorkCost)
		_ = r.Body.Close()
		return overload.ErrNoMemory
	}
	s.conn = c
	s.body = r.Body
	s.window = window
	return nil
}

// beforeRead gives the window back.
func (s *streamMemory) beforeRead() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.releaseWindow()
}

// afterRead reserves the window again.
func (s *streamMemory) afterRead(window int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ended || window <= 0:
	case s.conn.resize(0, window):
		s.window = window
	default:
		s.owed = window
		s.overdue = time.AfterFunc(owedTimeout, s.reserveOwed)
	}
}

// reserveOwed drops the body if there is still no room for its window.
func (s *streamMemory) reserveOwed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.owed == 0:
	case s.conn.resize(0, s.owed):
		s.window = s.owed
		s.owed = 0
	default:
		s.dropped.Store(true)
		_ = s.body.Close()
	}
}

// releaseWindow needs the lock.
func (s *streamMemory) releaseWindow() {
	if s.owed > 0 {
		s.overdue.Stop()
	}
	if s.window > 0 {
		s.conn.resize(0, -s.window)
	}
	s.window = 0
	s.owed = 0
}

// endBody is for when nobody will read any more of the body.
func (s *streamMemory) endBody() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.window > 0 || s.owed > 0 {
		_ = s.body.Close() // or net/http would keep it for as long as the client holds up the response
	}
	s.releaseWindow()
	s.ended = true
}

func (s *streamMemory) release() {
	if s.conn == nil {
		return
	}
	s.endBody()
	s.conn.resize(-1, 0)
	s.conn.server.guard.Release(overload.WorkCost)
}

// MaxRefusedStreams bounds a connection's refusals that are on their way. More streams are just reset.
const MaxRefusedStreams = 8
