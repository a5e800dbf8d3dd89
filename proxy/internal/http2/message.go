package http2

import (
	"slices"
	"time"

	"sluice/chain"
)

// ignores reports that the peer cannot know yet that nothing more is wanted of the stream.
func (c *Conn) ignores(id uint32) bool {
	return id > c.lastAccepted || slices.Contains(c.recentResets, id)
}

func (c *Conn) handleHeaders(f *frame) error {
	if f.stream%2 == 0 {
		return protocolError("a client's streams have odd ids")
	}
	fragment, err := f.unpadded()
	if err != nil {
		return err
	}
	c.decoder.begin(f.stream, f.has(flagEndStream))
	if f.has(flagPriority) {
		if len(fragment) < 5 {
			return errFrameSize
		}
		c.decoder.block.malformed = uint31(fragment) == f.stream
		fragment = fragment[5:]
	}
	return c.addFragment(fragment, f.has(flagEndHeaders))
}

func (c *Conn) handleContinuation(f *frame) error {
	if f.stream != c.decoder.stream {
		return protocolError("a CONTINUATION is for another stream")
	}
	return c.addFragment(f.payload, f.has(flagEndHeaders))
}

func (c *Conn) addFragment(fragment []byte, last bool) error {
	block, err := c.decoder.add(fragment, last)
	if block == nil {
		return err
	}
	c.messageFrames++
	kept, err := c.handleBlock(c.decoder.stream, block)
	if !kept {
		block.Release()
	}
	return err
}

func (c *Conn) handleBlock(id uint32, block *HeaderBlock) (kept bool, err error) {
	switch {
	case c.isClient():
		return c.handleResponse(id, block)
	case id > c.lastID:
		return c.handleRequest(id, block)
	}
	return c.handleTrailer(id, block)
}

func (c *Conn) handleRequest(id uint32, block *HeaderBlock) (kept bool, err error) {
	c.lastID = id
	switch {
	case id > c.lastAccepted:
		return false, c.spendOverhead()
	case !block.validRequest():
		return false, c.resetForError(id, ProtocolError)
	// A stream that the peer has reset counts for this second limit until its work has ended.
	case c.active >= c.options.MaxStreams, len(c.streams) >= 2*c.options.MaxStreams:
		return false, c.resetForError(id, RefusedStream)
	}
	s := c.handler.Accept(block)
	if s == nil {
		c.sendReset(id, RefusedStream)
		c.idleDue = true // The handler may have taken the connection for busy.
		return false, nil
	}
	s.attach(c)
	s.setID(id)
	s.opened = c.in.arrivalTime()
	s.hasHeaders = true
	s.expected = block.ContentLength
	if block.EndsStream {
		s.endReceiving()
	}
	c.socket.Go(s.Run)
	return true, nil
}

func (c *Conn) spendOverhead() error {
	if !c.overhead.spend() {
		return errOverhead
	}
	return nil
}

func (c *Conn) handleTrailer(id uint32, block *HeaderBlock) (kept bool, err error) {
	s := c.find(id)
	switch {
	case s != nil && s.receiving():
	case c.ignores(id):
		return false, c.spendOverhead()
	default:
		return false, &ConnError{StreamClosed, "HEADERS came for a stream that has ended"}
	}
	if !block.validTrailer() || s.expected > 0 {
		return false, c.resetForError(id, ProtocolError)
	}
	s.trailer = block
	s.endReceiving()
	return true, nil
}

func (c *Conn) handleData(f *frame, mayWait bool) error {
	data, err := f.unpadded()
	if err != nil {
		return err
	}
	if c.isIdle(f.stream) {
		return errIdleStream
	}
	s := c.find(f.stream)
	wanted := s != nil && s.receiving()
	if wanted && !s.dropped && !s.body.makeRoom(len(data), c.options.Budget, mayWait) {
		if mayWait {
			return errAwaitBudget
		}
		s.dropBody()
		c.droppedAt = time.Now()
		if s.watcher != nil { // Its owner may be stuck in a write.
			s.watcher.Cancel()
		}
	}
	if !c.receiveWindow.take(len(f.payload)) {
		return &ConnError{FlowControlError, "DATA exceeds the connection's window"}
	}
	if !wanted {
		return c.discardData(f)
	}
	return s.receiveData(f, data)
}

// discardData is for a stream that takes no more.
func (c *Conn) discardData(f *frame) error {
	c.freeWindow(len(f.payload))
	switch {
	case !c.ignores(f.stream):
		return c.resetForError(f.stream, StreamClosed)
	case len(f.payload) < leastUsefulData:
		return c.spendOverhead()
	}
	return nil
}

func (s *Stream) receiveData(f *frame, data []byte) error {
	c, size, ends := s.conn, int64(len(data)), f.has(flagEndStream)
	wrongLength := s.expected != chain.UnknownLength && (size > s.expected || (ends && size < s.expected))
	malformed := wrongLength || !s.hasHeaders
	if withinWindow := s.receiveWindow.take(len(f.payload)); !withinWindow || malformed {
		c.freeWindow(len(f.payload))
		if malformed {
			return c.resetForError(s.id, ProtocolError)
		}
		return c.resetForError(s.id, FlowControlError)
	}
	if s.expected != chain.UnknownLength {
		s.expected -= size
	}
	if s.dropped {
		c.freeWindow(len(f.payload))
	} else {
		s.body.write(data)
		s.freeWindows(len(f.payload) - len(data))
		s.readable.signal()
	}
	switch {
	case ends:
		s.endReceiving()
	case len(data) == 0:
		return c.spendOverhead()
	}
	c.overhead.earn(1)
	c.messageFrames++
	return nil
}

// Opened is when the request's headers had arrived.
func (s *Stream) Opened() time.Time { return s.opened }
