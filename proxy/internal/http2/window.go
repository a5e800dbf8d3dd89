package http2

// window is the flow control of what the peer sends.
type window struct {
	size      int
	available int // What the peer may still send.
	consumed  int // What has been read, and not yet granted again.
}

func newWindow(size int) window { return window{size: size, available: size} }

// take reports whether the peer was allowed to send that much.
func (w *window) take(size int) bool {
	w.available -= size
	return w.available >= 0
}

// grow returns the increment to send.
func (w *window) grow(size int) (increment int) {
	increment = max(size-w.size, 0)
	w.size += increment
	w.available += increment
	return increment
}

// free returns the increment to send, or 0. It saves them up, unless the peer is running short.
func (w *window) free(size int) (increment int) {
	w.consumed += size
	if w.consumed < min(w.size/4, w.available) {
		return 0
	}
	increment = w.consumed
	w.available += increment
	w.consumed = 0
	return increment
}

// shrink keeps back of the freed bytes what takes the window towards that size, and returns the rest.
func (w *window) shrink(size, freed int) int {
	kept := min(freed, max(w.size-size, 0))
	w.size -= kept
	return freed - kept
}

// freeWindow lets the peer send that much more on the connection.
func (c *Conn) freeWindow(size int) {
	if increment := c.receiveWindow.free(size); increment > 0 {
		c.sendUint32(frameWindowUpdate, 0, uint32(increment))
	}
}

// freeWindows is freeWindow for the stream too. A window without reserved room shrinks to the usual
// size, or while the budget is short, to the one chunk that needs none.
func (s *Stream) freeWindows(size int) {
	if size == 0 {
		return
	}
	s.conn.freeWindow(size)
	if !s.receiving() {
		return
	}
	if !s.hasReservedRoom() {
		size = s.receiveWindow.shrink(s.conn.unreservedWindow(), size)
		s.endLargeWindowIfShrunk()
	}
	s.grantWindow(s.receiveWindow.free(size))
}

func (s *Stream) grantWindow(increment int) {
	if increment > 0 {
		s.conn.sendUint32(frameWindowUpdate, s.id, uint32(increment))
	}
}

func (c *Conn) unreservedWindow() int {
	used, limit, _ := c.options.Budget.Usage()
	if limit-used < max(limit/4, chunkSize) {
		return chunkSize
	}
	return c.options.StreamWindow
}
