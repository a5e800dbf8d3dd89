package http2

import (
	"errors"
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
	spareResponses     []*HeaderBlock
	streamState
}

// streamState is under the connection's lock.
type streamState struct {
	conn   *Conn
	id     uint32
	opened time.Time
	err    error // Why it has ended early.

	hasHeaders           bool // The peer's final ones have come.
	sentEnd, receivedEnd bool
	hasLargeWindow       bool
	movedAt              time.Time // Of the last large read.
	moved                int64     // In such reads, since a pause.
	dropped              bool      // The budget had no room for its body.
	expected             int64     // What is left of the Content-Length, or chain.UnknownLength.
	trailer              *HeaderBlock
	receiveWindow        window
	readDeadline         time.Time
	sendWindow           int64
	queued               bool // It is in the connection's sendQueue.
	awaitsRoom           bool // For its headers.
	watcher              Watcher

	// These are for a client.
	responses []*HeaderBlock // They have come, and were not read yet.
	isHEAD    bool
}

// Watcher hears of a stream's early end, and of a body that the budget had no room for, under the connection's lock.
type Watcher interface{ Cancel() }

func (s *Stream) attach(c *Conn) {
	s.readable.init()
	s.writable.init()
	s.streamState = streamState{
		conn: c, expected: chain.UnknownLength, receiveWindow: newWindow(c.options.StreamWindow), responses: s.spareResponses,
	}
	c.active++
}

func (s *Stream) setID(id uint32) {
	c := s.conn
	s.id = id
	s.sendWindow = c.peerStreamWindow
	c.streams = append(c.streams, s)
	c.ids = append(c.ids, id)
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

// BodyDropped reports that reads fail with chain.ErrNoMemory.
func (s *Stream) BodyDropped() bool {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	return s.dropped
}

// SetReadDeadline is for the read in progress and all later ones. Any goroutine may call it.
func (s *Stream) SetReadDeadline(deadline time.Time) error {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.readDeadline = deadline
	s.readable.signal()
	return nil
}

// Read gives the body, with io.EOF as soon as its last bytes. What has arrived comes before a timeout or a reset.
func (s *Stream) Read(p []byte) (int, error) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	if err := s.awaitBody(0); err != nil {
		return 0, err
	}
	n := s.body.read(p, s.conn.options.Budget)
	s.freeWindows(n)
	if n >= chunkSize/2 { // A stream of small messages needs no large window.
		s.enlargeWindow(n)
	}
	if s.body.size == 0 && s.receivedEnd {
		if s.hasLargeWindow { // The stream may last much longer than this body.
			s.releaseBody()
		}
		return n, io.EOF
	}
	return n, nil
}

// Await waits as Read does, until more than that much is buffered or the body is whole.
func (s *Stream) Await(size int) error {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	return s.awaitBody(size)
}

// AwaitData reports whether a Read would return at once by the end of that time. It sets the read deadline.
func (s *Stream) AwaitData(wait time.Duration) bool {
	_ = s.SetReadDeadline(time.Now().Add(wait))
	return !errors.Is(s.Await(0), os.ErrDeadlineExceeded)
}

// Buffered returns how much can be read at once, and whether that is all.
func (s *Stream) Buffered() (size int, whole bool) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	return s.body.size, s.receivedEnd && !s.dropped
}

func (s *Stream) awaitBody(size int) error {
	for !s.dropped {
		if s.body.size > size || s.receivedEnd {
			return nil
		}
		if err := s.awaitFrame(); err != nil {
			return err
		}
	}
	return chain.ErrNoMemory
}

// awaitFrame may return early.
func (s *Stream) awaitFrame() error {
	switch {
	case s.err != nil:
		return s.err
	case !s.readDeadline.IsZero() && time.Until(s.readDeadline) <= 0:
		return os.ErrDeadlineExceeded
	}
	wakeAt := s.releaseIdleRoom()
	if wakeAt.IsZero() || (!s.readDeadline.IsZero() && s.readDeadline.Before(wakeAt)) {
		wakeAt = s.readDeadline
	}
	s.readable.wait(&s.conn.mu, wakeAt)
	return nil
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
	s.releaseBody()
	s.readable.signal()
}

// lingerWindow lets most uploads end whose answer has come early.
const lingerWindow = 4 << 20

// Linger gives a peer that has had a whole response that long to end its request. Some take a reset
// that comes with the response for an error.
func (s *Stream) Linger(wait time.Duration) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	if !s.sentEnd || s.closed() {
		return
	}
	s.dropBody()
	s.grantWindow(s.receiveWindow.grow(lingerWindow))
	s.readDeadline = time.Now().Add(wait)
	for !s.receivedEnd && s.awaitFrame() == nil {
	}
}

// Reset ends the stream, unless it is complete. Any goroutine may call it.
func (s *Stream) Reset(code Code) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.reset(code)
}

func (s *Stream) reset(code Code) {
	if s.closed() {
		return
	}
	if s.id != 0 {
		s.conn.sendReset(s.id, code)
	}
	if s.id != 0 && s.conn.isClient() && !s.receivedEnd {
		s.conn.noteCancelled()
	}
	s.abort(StreamError{Code: code})
}

// Close frees the stream, once no other call on it is in progress. If a whole response was sent, the
// client is told that it need send no more. Otherwise the peer gets an error, so that a cut message never looks whole.
func (s *Stream) Close() {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	s.watcher = nil
	switch {
	case c.isClient():
		s.reset(Cancel)
	case s.sentEnd:
		c.resets.earn(1)
		s.reset(NoError)
	default:
		s.reset(InternalError)
	}
	s.releaseBody()
	if s.trailer != nil {
		s.trailer.Release()
	}
	for _, response := range s.responses {
		response.Release()
	}
	s.spareResponses = slices.Delete(s.responses, 0, len(s.responses))
	if i, found := slices.BinarySearch(c.ids, s.id); found {
		c.streams = slices.Delete(c.streams, i, i+1)
		c.ids = slices.Delete(c.ids, i, i+1)
	}
	c.unsent = without(c.unsent, s)
	s.streamState = streamState{}
	c.idleDue = true
	c.noteIfIdle()
}

func without(streams []*Stream, s *Stream) []*Stream {
	if i := slices.Index(streams, s); i >= 0 {
		return slices.Delete(streams, i, i+1)
	}
	return streams
}
