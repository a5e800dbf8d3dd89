package http2

import (
	"errors"
	"net/http"
	"slices"
	"time"
)

// maxUnreadResponses bounds the interim responses that wait for their reader.
const maxUnreadResponses = 128

// maxCancelled reset streams within cancelPeriod retire a connection. Netty allows twice as many.
const maxCancelled, cancelPeriod = 100, 30 * time.Second

// ErrRefused is the error of a stream that the server has certainly not processed.
var ErrRefused = errors.New("the HTTP/2 stream was not processed")

// NewClientConn sends the preface and the client's settings. Call Receive until it HasSettings, before any Reserve.
func NewClientConn(socket Socket, options Options) *Conn {
	c := newConn(socket, options)
	c.decoder.init(nil) // Other connections' blocks are not worth ending one that callers share.
	c.mu.Lock()
	defer c.mu.Unlock()
	_, _ = c.output().WriteString(Preface)
	c.sendSettings(setting{settingEnablePush, 0})
	return c
}

// HasSettings reports that the peer's have come, and returns how many streams they allow.
func (c *Conn) HasSettings() (maxStreams int, has bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.peerMaxStreams, c.hasSettings
}

// Reserve attaches an unused stream, if the connection has room for one and no body is waiting for its window.
// Close must then follow.
func (c *Conn) Reserve(s *Stream) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if nextID := int64(c.lastID) + 2*int64(len(c.unsent)+1); nextID > maxUint31 {
		c.goneAway = true
	}
	c.forgetOldCancels()
	if c.goneAway || c.active+c.cancelled >= c.peerMaxStreams || (c.sendWindow <= 0 && c.active > 0) {
		return false
	}
	s.attach(c)
	c.unsent = append(c.unsent, s)
	return true
}

// noteCancelled keeps the stream's place taken, since a server may go on working at it. Servers also
// end a connection with many resets, so it is retired before that.
func (c *Conn) noteCancelled() {
	c.forgetOldCancels()
	if c.cancelled == 0 {
		c.cancelledSince = time.Now()
	}
	c.cancelled++
	if c.cancelled >= min(maxCancelled, (c.peerMaxStreams+1)/2) {
		c.goneAway = true
	}
}

func (c *Conn) forgetOldCancels() {
	if c.cancelled > 0 && time.Since(c.cancelledSince) >= cancelPeriod {
		c.cancelled = 0
	}
}

// HasWindow reports whether that much data could be sent now. It comes before the first Send.
func (s *Stream) HasWindow(size int) bool {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.sendQueue) == 0 && int64(size) <= min(c.sendWindow, c.peerStreamWindow)
}

// Limits are what the peer's settings allow a new stream.
type Limits struct{ StreamWindow, HeaderList int64 }

// PeerLimits are those of the stream's connection.
func (s *Stream) PeerLimits() Limits {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	return Limits{StreamWindow: c.peerStreamWindow, HeaderList: c.peerMaxHeaderList}
}

// PeerGaveError reports that the server has ended the stream's connection with an error code.
func (s *Stream) PeerGaveError() bool { return s.conn.Activity().PeerGaveError }

// SetHEAD tells that the response has no body, whatever its Content-Length. It comes before the first Send.
func (s *Stream) SetHEAD() { s.isHEAD = true }

// takeNextID comes as the headers are queued, since ids must rise on the wire.
func (s *Stream) takeNextID() {
	c := s.conn
	c.lastID = (c.lastID + 1) | 1
	c.unsent = without(c.unsent, s)
	s.setID(c.lastID)
}

// refuseStreamsAfter also ends the taking of new ones.
func (c *Conn) refuseStreamsAfter(lastID uint32) {
	c.goneAway = true
	for _, s := range c.unsent {
		s.abort(ErrRefused)
	}
	for _, s := range c.streams {
		if s.id > lastID && !s.hasHeaders {
			s.abort(ErrRefused)
		}
	}
}

// Retire lets the connection take no more streams. With onlyIfUnused, it does so only while it has none.
func (c *Conn) Retire(onlyIfUnused bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.goneAway = c.goneAway || !onlyIfUnused || c.streamCount() == 0
}

// Activity is what a client's connection has done.
type Activity struct {
	Streams int
	Retired bool
	// PeerGaveError is true after a GOAWAY with an error code.
	PeerGaveError bool
	// LastID and MessageFrames change with each request, and with each frame of a response.
	LastID        uint32
	MessageFrames uint64
}

// Activity returns the present state.
func (c *Conn) Activity() Activity {
	c.mu.Lock()
	defer c.mu.Unlock()
	return Activity{Streams: c.streamCount(), Retired: c.goneAway, PeerGaveError: c.peerGaveError, LastID: c.lastID, MessageFrames: c.messageFrames}
}

// Ping asks the peer for a sign of life.
func (c *Conn) Ping() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ping()
}

func (c *Conn) handleResponse(id uint32, block *HeaderBlock) (kept bool, err error) {
	if c.isIdle(id) {
		return false, errIdleStream
	}
	s := c.find(id)
	if s == nil || !s.receiving() {
		return false, nil // Others share the connection, so a late frame is not worth ending it.
	}
	if s.hasHeaders {
		return c.handleTrailer(id, block)
	}
	status := block.StatusCode()
	final := status >= http.StatusOK
	if final {
		s.expected = block.ContentLength
	}
	if s.isHEAD || status == http.StatusNoContent || status == http.StatusNotModified {
		s.expected = 0
	}
	endsEarly := block.EndsStream && (!final || s.expected > 0)
	if status == 0 || endsEarly || len(s.responses) == maxUnreadResponses {
		return false, c.resetForError(id, ProtocolError)
	}
	s.hasHeaders = final
	s.responses = append(s.responses, block)
	s.readable.signal()
	if block.EndsStream {
		s.endReceiving()
	}
	return true, nil
}

// ReadResponse returns the next interim or final headers, which the caller releases. It heeds the read deadline.
func (s *Stream) ReadResponse() (*HeaderBlock, error) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	for len(s.responses) == 0 {
		if err := s.awaitFrame(); err != nil {
			return nil, err
		}
	}
	block := s.responses[0]
	s.responses = slices.Delete(s.responses, 0, 1)
	return block, nil
}
