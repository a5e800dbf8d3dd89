package http2

import (
	"errors"
	"time"
)

// ErrNoWindow ends a stream whose Send has stalled. It is no os.ErrDeadlineExceeded, after which a reader would try again.
var ErrNoWindow = errors.New("the peer has opened no window for the stream")

// Send sends an encoded header block unless that is empty, then the data, and then perhaps the end
// of the stream. It returns once all is queued, and how much of the data that is.
func (s *Stream) Send(block, data []byte, end bool) (sent int, err error) {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(block) > 0 {
		if err := s.awaitRoomForHeaders(); err != nil {
			return 0, err
		}
		s.sendHeaders(block, end && len(data) == 0)
	}
	for sent < len(data) {
		c.enlargeOutput(0) // Headers may have filled it.
		if err := s.awaitTurn(); err != nil {
			return sent, err
		}
		sent += s.sendData(data[sent:], end)
		c.wakeNextSender()
	}
	if s.err == nil && end && !s.sentEnd {
		c.sendFrame(frameData, flagEndStream, s.id, nil)
		s.endSending()
	}
	return sent, s.err
}

// awaitRoomForHeaders needs no timeout. The socket has one, whose expiry ends the stream.
func (s *Stream) awaitRoomForHeaders() error {
	for s.err == nil && s.conn.outputSize() >= headersOutput {
		s.awaitsRoom = true
		s.writable.wait(&s.conn.mu, time.Time{})
		s.awaitsRoom = false
	}
	return s.err
}

func (s *Stream) sendHeaders(block []byte, end bool) {
	c := s.conn
	if s.id == 0 {
		s.takeNextID()
	}
	if !c.sentHeaders {
		// No dynamic table is used. Once the peer knows that, no change of its table's size needs an answer.
		c.sentHeaders = true
		block = append([]byte{emptyDynamicTable}, block...)
	}
	kind, flags := frameHeaders, uint8(0)
	if end {
		flags = flagEndStream
		s.endSending()
	}
	for len(block) > maxFrameSize {
		c.sendFrame(kind, flags, s.id, block[:maxFrameSize])
		block = block[maxFrameSize:]
		kind, flags = frameContinuation, 0
	}
	c.sendFrame(kind, flags|flagEndHeaders, s.id, block)
	c.overhead.earn(overheadPerFrame)
}

// sendData sends one frame, and returns its size.
func (s *Stream) sendData(data []byte, end bool) int {
	c := s.conn
	size := int(min(int64(len(data)), maxFrameSize, s.sendWindow, c.sendWindow))
	c.enlargeOutput(frameHeaderSize + size)
	if !c.hasLargeOutput {
		size = min(size, max(smallOutput-c.outputSize(), leastUsefulData))
	}
	var flags uint8
	if end && size == len(data) {
		flags = flagEndStream
		s.endSending()
	}
	c.sendFrame(frameData, flags, s.id, data[:size])
	s.sendWindow -= int64(size)
	c.sendWindow -= int64(size)
	c.owedToConn += int64(size)
	c.owedToStreams += int64(size)
	c.dataFrames++
	if size >= min(len(data), leastUsefulData) {
		c.overhead.earn(overheadPerFrame)
	}
	return size
}

// awaitTurn returns once the stream may send a frame. Streams with a window of their own take turns
// in a queue, and time in it counts as a stall only while it stands still for lack of a window.
// The socket has a timeout of its own.
func (s *Stream) awaitTurn() error {
	c := s.conn
	if s.err != nil || (s.sendWindow > 0 && len(c.sendQueue) == 0 && c.mayAddData()) {
		return s.err
	}
	deadline, dataFrames := time.Now().Add(c.options.StallTimeout), c.dataFrames
	for s.err == nil {
		if s.sendWindow <= 0 {
			s.leaveQueue()
			c.wakeNextSender()
		} else if !s.queued {
			s.queued = true
			c.sendQueue = append(c.sendQueue, s)
		}
		if s.queued && c.sendQueue[0] == s && c.mayAddData() {
			s.leaveQueue()
			return nil
		}
		if time.Until(deadline) <= 0 {
			if !s.queued || (c.sendWindow <= 0 && c.dataFrames == dataFrames) {
				s.reset(Cancel)
				s.err = ErrNoWindow
				break
			}
			deadline, dataFrames = time.Now().Add(c.options.StallTimeout), c.dataFrames
		}
		s.writable.wait(&c.mu, deadline)
	}
	s.leaveQueue()
	c.wakeNextSender()
	return s.err
}

func (s *Stream) leaveQueue() {
	if s.queued {
		s.queued = false
		s.conn.sendQueue = without(s.conn.sendQueue, s)
	}
}
