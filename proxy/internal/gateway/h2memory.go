package gateway

import (
	"io"
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"sluice/chain"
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
	conn *multiplex // nil unless it has reserved
	body io.Closer

	mu      sync.Mutex
	window  int64       // as reserved
	owed    int64       // a window that the budget had no room for
	overdue *time.Timer // runs while one is owed
	ended   bool
	dropped atomic.Bool // the body was given up for lack of room
}

// owedPatience is how long an upload in progress may go without its window. One whose upstream
// keeps up is back in Read sooner, so a full budget does not end it.
const owedPatience = 50 * time.Millisecond

// windowFor is how much of a body can arrive unasked, once some has been read.
func windowFor(length, read int64) int64 {
	if length < 0 {
		return streamWindow
	}
	return min(streamWindow, length-read)
}

// reserve returns the failure to answer with if there is no room for the stream.
func (s *streamMemory) reserve(m *multiplex, r *http.Request) error {
	window := windowFor(r.ContentLength, 0)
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
	s.conn, s.body, s.window = m, r.Body, window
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
		s.overdue = time.AfterFunc(owedPatience, s.reserveOwed)
	}
}

// reserveOwed drops the body if there is still no room for its window.
func (s *streamMemory) reserveOwed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.owed == 0:
	case s.conn.resize(0, s.owed):
		s.window, s.owed = s.owed, 0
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
	s.window, s.owed = 0, 0
}

// endBody is for when nobody will read any more of the body.
func (s *streamMemory) endBody() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.window > 0 || s.owed > 0 {
		_ = s.body.Close() // or net/http would keep it for as long as the client holds up the reply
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
	s.conn.session.gateway.overload.release(workCost)
}

// maxRefusedStreams bounds a connection's refusals that are on their way. More streams are just reset.
const maxRefusedStreams = 8

// paceHTTP2 follows each read from an HTTP/2 client. net/http makes a stream and a goroutine of a
// few bytes before we can refuse it. So while memory is short, the connections take turns, at a
// pace that the refusals keep up with.
func (o *overloadGuard) paceHTTP2(read int) {
	const costPerByte, pausePerByte = 64, 250 * time.Nanosecond
	o.expect(int64(read) * costPerByte)
	if o.pressure.Load() == noPressure {
		return
	}
	o.turns.Lock()
	defer o.turns.Unlock()
	runtime.Gosched()
	time.Sleep(time.Duration(read) * pausePerByte)
}
