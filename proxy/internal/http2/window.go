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
	increment = size - w.size
	w.size = size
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

// freeWindows is freeWindow for the stream too. While the budget is short, the stream's window shrinks
// to the one chunk that needs none.
func (s *Stream) freeWindows(size int) {
	if size == 0 {
		return
	}
	s.conn.freeWindow(size)
	if !s.receiving() {
		return
	}
	if !s.hasLargeWindow && s.conn.budgetIsShort() {
		size = s.receiveWindow.shrink(chunkSize, size)
	}
	s.grantWindow(s.receiveWindow.free(size))
}

// enlargeWindow is for a stream that moves. A large window is given only with its room reserved.
func (s *Stream) enlargeWindow() {
	c := s.conn
	switch {
	case s.hasLargeWindow || !s.receiving():
	case c.largeWindows < c.options.LargeWindows && s.body.reserve(c.options.LargeWindow, c.options.Budget):
		s.hasLargeWindow = true
		c.largeWindows++
		s.grantWindow(s.receiveWindow.grow(c.options.LargeWindow))
	case !c.budgetIsShort():
		s.grantWindow(s.receiveWindow.grow(c.options.StreamWindow))
	}
}

// releaseBody frees the stream's buffer, and its large window for another stream.
func (s *Stream) releaseBody() {
	s.conn.freeWindow(s.body.clear(s.conn.options.Budget))
	if s.hasLargeWindow {
		s.hasLargeWindow = false
		s.conn.largeWindows--
	}
}

func (s *Stream) grantWindow(increment int) {
	if increment > 0 {
		s.conn.sendUint32(frameWindowUpdate, s.id, uint32(increment))
	}
}

// budgetIsShort reports that less than a quarter of it is free.
func (c *Conn) budgetIsShort() bool {
	used, limit, _ := c.options.Budget.Usage()
	return limit-used < max(limit/4, chunkSize)
}
