package http2

import (
	"encoding/binary"
	"time"
)

var errFrameSize = &ConnError{FrameSizeError, "a frame has the wrong length for its type"}

// handle takes one frame. If mayWait, it can return errAwaitBudget and leave all as it was.
func (c *Conn) handle(f *frame, mayWait bool) error {
	switch {
	case !c.hasSettings && (f.kind != frameSettings || f.has(flagAck)):
		return protocolError("the first frame is not SETTINGS")
	case c.decoder.open() != (f.kind == frameContinuation):
		return protocolError("a header block is interrupted, or a CONTINUATION has none")
	case f.kind == frameData:
		return c.handleData(f, mayWait)
	case f.kind == frameHeaders:
		return c.handleHeaders(f)
	case f.kind == frameContinuation:
		return c.handleContinuation(f)
	case f.kind == frameReset:
		return c.handleReset(f)
	case f.kind == frameWindowUpdate:
		return c.handleWindowUpdate(f)
	case !c.overhead.spend():
		return errOverhead
	}
	return c.handleControl(f)
}

func (c *Conn) handleControl(f *frame) error {
	forConn := f.kind == frameSettings || f.kind == framePing || f.kind == frameGoAway
	if forConn && f.stream != 0 {
		return protocolError("a frame for the connection names a stream")
	}
	switch f.kind {
	case frameSettings:
		return c.handleSettings(f)
	case framePing:
		return c.handlePing(f)
	case frameGoAway:
		return c.handleGoAway(f)
	case framePriority:
		return checkPriority(f)
	case framePushPromise:
		return protocolError("push is not enabled")
	}
	return nil // An unknown type is ignored.
}

// isIdle reports whether a frame names no stream that has been opened.
func (c *Conn) isIdle(id uint32) bool { return id > c.lastID || id%2 == 0 }

var errIdleStream = protocolError("a frame names a stream that was never opened")

func (c *Conn) handleSettings(f *frame) error {
	const settingSize = 6
	if len(f.payload)%settingSize != 0 || (f.has(flagAck) && len(f.payload) > 0) {
		return errFrameSize
	}
	if f.has(flagAck) {
		return nil
	}
	// Only the last value is applied, so that one frame costs one pass over the streams.
	streamWindow := c.peerStreamWindow
	for rest := f.payload; len(rest) > 0; rest = rest[settingSize:] {
		value := int64(binary.BigEndian.Uint32(rest[2:]))
		switch binary.BigEndian.Uint16(rest) {
		case settingEnablePush, settingExtendedConnect:
			if value > 1 {
				return protocolError("a setting that is on or off has another value")
			}
		case settingMaxStreams:
			c.peerMaxStreams = int(min(value, int64(c.options.MaxStreams)))
		case settingMaxHeaderList:
			c.peerMaxHeaderList = value
		case settingMaxFrameSize:
			if value < maxFrameSize || value >= 1<<24 {
				return protocolError("SETTINGS_MAX_FRAME_SIZE is out of range")
			}
		case settingInitialWindow:
			if value > maxUint31 {
				return errWindowOverflow
			}
			streamWindow = value
		}
	}
	c.hasSettings = true
	c.sendFrame(frameSettings, flagAck, 0, nil)
	return c.setPeerStreamWindow(streamWindow)
}

var errWindowOverflow = &ConnError{FlowControlError, "a window is larger than 2 GB"}

func (c *Conn) setPeerStreamWindow(size int64) error {
	change := size - c.peerStreamWindow
	c.peerStreamWindow = size
	if change == 0 {
		return nil
	}
	for _, s := range c.streams {
		s.sendWindow += change
		if s.sendWindow > maxUint31 {
			return errWindowOverflow
		}
		s.writable.signal()
	}
	return nil
}

func (c *Conn) handlePing(f *frame) error {
	switch {
	case len(f.payload) != 8:
		return errFrameSize
	case f.has(flagAck):
		c.pingAnswered = true
	default:
		c.sendFrame(framePing, flagAck, 0, f.payload)
	}
	return nil
}

// handleGoAway ignores a client's, which is about streams that a server has pushed.
func (c *Conn) handleGoAway(f *frame) error {
	if len(f.payload) < 8 {
		return errFrameSize
	}
	if c.isClient() {
		c.peerGaveError = Code(binary.BigEndian.Uint32(f.payload[4:])) != NoError
		c.refuseStreamsAfter(uint31(f.payload))
	}
	return nil
}

// checkPriority is all that is done with priorities. Streams take equal turns.
func checkPriority(f *frame) error {
	switch {
	case len(f.payload) != 5:
		return errFrameSize
	case f.stream == 0 || uint31(f.payload) == f.stream:
		return protocolError("a PRIORITY names no stream, or makes one depend on itself")
	}
	return nil
}

func (c *Conn) handleWindowUpdate(f *frame) error {
	if len(f.payload) != 4 {
		return errFrameSize
	}
	increment := int64(uint31(f.payload))
	if err := c.countWindowUpdate(f.stream, increment); err != nil {
		return err
	}
	if f.stream == 0 {
		return c.growSendWindow(increment)
	}
	if c.isIdle(f.stream) {
		return errIdleStream
	}
	s := c.find(f.stream)
	if s == nil || s.err != nil {
		return nil
	}
	s.sendWindow += increment
	switch {
	case increment == 0:
		return c.resetForError(f.stream, ProtocolError)
	case s.sendWindow > maxUint31:
		return c.resetForError(f.stream, FlowControlError)
	}
	s.writable.signal()
	return nil
}

// countWindowUpdate lets a peer read at its own pace what it has buffered.
func (c *Conn) countWindowUpdate(stream uint32, increment int64) error {
	owed := &c.owedToStreams
	if stream == 0 {
		owed = &c.owedToConn
	}
	if increment < leastUsefulData || increment > *owed {
		return c.spendOverhead()
	}
	*owed -= increment
	return nil
}

func (c *Conn) growSendWindow(increment int64) error {
	c.sendWindow += increment
	switch {
	case increment == 0:
		return protocolError("a window grows by 0")
	case c.sendWindow > maxUint31:
		return errWindowOverflow
	}
	c.wakeNextSender()
	return nil
}

func (c *Conn) handleReset(f *frame) error {
	if len(f.payload) != 4 {
		return errFrameSize
	}
	if c.isIdle(f.stream) {
		return errIdleStream
	}
	s := c.find(f.stream)
	if s == nil || s.closed() {
		return c.spendOverhead()
	}
	s.abort(StreamError{Code: Code(binary.BigEndian.Uint32(f.payload)), ByPeer: true})
	if time.Since(s.opened) < rapidReset && !c.resets.spend() {
		return errRapidResets
	}
	return nil
}

// resetForError answers the peer's mistake on one stream.
func (c *Conn) resetForError(id uint32, code Code) error {
	c.sendReset(id, code)
	if s := c.find(id); s != nil {
		s.abort(StreamError{Code: code})
	}
	if !c.resets.spend() {
		return errRapidResets
	}
	return nil
}

func (c *Conn) sendReset(id uint32, code Code) {
	c.sendUint32(frameReset, id, uint32(code))
	if len(c.recentResets) >= 4*c.options.MaxStreams {
		c.recentResets = append(c.recentResets[:0], c.recentResets[len(c.recentResets)/2:]...)
	}
	c.recentResets = append(c.recentResets, id)
}
