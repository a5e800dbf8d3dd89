package http2

import (
	"io"
	"os"
	"slices"
	"time"

	"sluice/chain"
)

// Stream is one request and its response. One goroutine may read while another sends. After Close,
// it can be used for another request.
type Stream struct {
	// Run is started on a worker for each request that the stream is accepted for.
	Run func()

	readable, writable waiter
	body               bodyBuffer
	streamState
}

// streamState is under the connection's lock.
type streamState struct {
	conn   *Conn
	id     uint32
	opened time.Time
	err    error // Why it has ended early.

	sentEnd, receivedEnd bool
	dropped              bool  // The budget had no room for its body.
	expected             int64 // What is left of the Content-Length, or chain.UnknownLength.
	trailer              *HeaderBlock
	receiveWindow        window
	readDeadline         time.Time
	sendWindow           int64
	queued               bool // It is in the connection's sendQueue.
	awaitsRoom           bool // For its headers.
	watcher              Watcher
}

// Watcher hears of a stream's early end, under the connection's lock.
type Watcher interface{ Cancel() }

func (s *Stream) attach(c *Conn, id uint32) {
	s.readable.init()
	s.writable.init()
	s.streamState = streamState{
		conn: c, id: id, opened: time.Now(), expected: chain.UnknownLength,
		receiveWindow: newWindow(c.options.StreamWindow), sendWindow: c.peerStreamWindow,
	}
	c.streams = append(c.streams, s)
	c.active++
}

func (s *Stream) closed() bool    { return s.err != nil || (s.sentEnd && s.receivedEnd) }
func (s *Stream) receiving() bool { return s.err == nil && !s.receivedEnd }

func (s *Stream) endReceiving() {
	s.receivedEnd = true
	s.readable.signal()
	if s.sentEnd {
		s.conn.active--
	}
}

func (s *Stream) endSending() {
	s.sentEnd = true
	if s.receivedEnd {
		s.conn.active--
	}
}

// abort ends the stream's calls, unless it is complete.
func (s *Stream) abort(err error) {
	if s.closed() {
		return
	}
	s.err = err
	s.conn.active--
	s.readable.signal()
	s.writable.signal()
	if s.watcher != nil {
		s.watcher.Cancel()
	}
}

// Watch replaces the watcher, which may be nil. It hears at once of an end that has come already.
func (s *Stream) Watch(watcher Watcher) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.watcher = watcher
	if watcher != nil && s.err != nil {
		watcher.Cancel()
	}
}

// Err says why the stream has ended early, or is nil.
func (s *Stream) Err() error {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	return s.err
}

// SetReadDeadline is for the read in progress and all later ones. Any goroutine may call it.
func (s *Stream) SetReadDeadline(deadline time.Time) error {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.readDeadline = deadline
	s.readable.signal()
	return nil
}

// Read gives the body, with io.EOF as soon as its last bytes. What has arrived comes before a timeout.
func (s *Stream) Read(p []byte) (int, error) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	if err := s.awaitBody(); err != nil {
		return 0, err
	}
	n := s.body.read(p, s.conn.options.Budget)
	s.freeWindows(n)
	if s.body.size == 0 && s.receivedEnd {
		return n, io.EOF
	}
	return n, nil
}

// Buffered waits as Read does, and returns how much could be read and whether that is all.
func (s *Stream) Buffered() (size int, whole bool, err error) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	err = s.awaitBody()
	return s.body.size, err == nil && s.receivedEnd, err
}

func (s *Stream) awaitBody() error {
	for {
		switch {
		case s.err != nil:
			return s.err
		case s.dropped:
			return chain.ErrNoMemory
		case s.body.size > 0 || s.receivedEnd:
			return nil
		case !s.readDeadline.IsZero() && time.Until(s.readDeadline) <= 0:
			return os.ErrDeadlineExceeded
		}
		s.readable.wait(&s.conn.mu, s.readDeadline)
	}
}

// Trailer is the lines of the trailer, once Read has returned io.EOF. They are valid until Close.
func (s *Stream) Trailer() []byte {
	if s.trailer == nil {
		return nil
	}
	return s.trailer.Lines
}

// DropBody frees what is buffered of the body, and discards the rest as it comes. Reads fail from then on.
func (s *Stream) DropBody() {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.dropBody()
}

func (s *Stream) dropBody() {
	s.dropped = true
	s.conn.freeWindow(s.body.clear(s.conn.options.Budget))
	s.readable.signal()
}

// Reset ends the stream, unless it is complete. Any goroutine may call it.
func (s *Stream) Reset(code Code) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.reset(code)
}

func (s *Stream) reset(code Code) {
	if !s.closed() {
		s.conn.sendReset(s.id, code)
		s.abort(StreamError{Code: code})
	}
}

// Close frees the stream, once no other call on it is in progress. If all was sent, the peer is told
// that it need send no more. Otherwise it gets an error, so that a cut message never looks whole.
func (s *Stream) Close() {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	s.watcher = nil
	if s.sentEnd {
		s.reset(NoError)
	} else {
		s.reset(InternalError)
	}
	c.freeWindow(s.body.clear(c.options.Budget))
	if s.trailer != nil {
		s.trailer.Release()
	}
	i := slices.Index(c.streams, s)
	c.streams = slices.Delete(c.streams, i, i+1)
	s.streamState = streamState{}
	c.idleDue = true
	c.noteIfIdle()
}
