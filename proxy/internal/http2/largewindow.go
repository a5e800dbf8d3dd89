package http2

import "time"

// A large window is a promise that cannot be taken back. So it counts in the Share until it has shrunk
// again, or the body is over. Its room in the budget is reserved only while the body moves.

// largeWindowIdleTime is how long a stream keeps that room without using it.
const largeWindowIdleTime = time.Second

func (s *Stream) hasReservedRoom() bool { return s.body.reserved > 0 }

// enlargeWindow follows a large read.
func (s *Stream) enlargeWindow(read int) {
	now := time.Now()
	if now.Sub(s.movedAt) >= largeWindowIdleTime {
		s.moved = 0
	}
	s.movedAt = now
	s.moved += int64(read)
	if s.hasReservedRoom() || !s.receiving() {
		return
	}
	size, options := s.conn.unreservedWindow(), &s.conn.options
	if s.moved >= options.LargeAfter && s.reserveLargeWindow() {
		size = options.LargeWindow
	}
	s.grantWindow(s.receiveWindow.grow(size))
}

func (s *Stream) reserveLargeWindow() bool {
	c, options := s.conn, &s.conn.options
	size := int64(options.LargeWindow)
	if !s.hasLargeWindow {
		if c.largeWindows == options.LargeWindows || !options.Share.windows.take(size, options.Budget) {
			return false
		}
		s.hasLargeWindow = true
		c.largeWindows++
	}
	if !reserveSpare(size, options.Budget) {
		s.endLargeWindowIfShrunk()
		return false
	}
	s.body.setReserved(options.LargeWindow, options.Budget)
	return true
}

// releaseIdleRoom frees the room of a large window that is not being used. Until then, it returns when that is due.
func (s *Stream) releaseIdleRoom() (due time.Time) {
	if !s.hasReservedRoom() || s.body.size > 0 {
		return time.Time{}
	}
	due = s.movedAt.Add(largeWindowIdleTime)
	if time.Until(due) > 0 {
		return due
	}
	s.releaseRoom()
	return time.Time{}
}

// releaseRoom drops what is buffered.
func (s *Stream) releaseRoom() {
	options := &s.conn.options
	if s.hasReservedRoom() {
		options.Budget.Release(int64(options.LargeWindow))
	}
	s.conn.freeWindow(s.body.clear(options.Budget))
}

// releaseBody is for a stream that buffers nothing more.
func (s *Stream) releaseBody() {
	s.releaseRoom()
	s.endLargeWindow()
}

func (s *Stream) endLargeWindowIfShrunk() {
	if s.receiveWindow.size <= s.conn.options.StreamWindow {
		s.endLargeWindow()
	}
}

func (s *Stream) endLargeWindow() {
	if c := s.conn; s.hasLargeWindow {
		s.hasLargeWindow = false
		c.largeWindows--
		c.options.Share.windows.Add(-int64(c.options.LargeWindow))
	}
}
