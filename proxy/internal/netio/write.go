package netio

import (
	"errors"
	"os"
	"time"
)

// WriteUnlessStalled writes all of p, however long that takes, unless the peer accepts nothing for
// the stall time. It owns the write deadline.
func WriteUnlessStalled(c Conn, p []byte, stall time.Duration) (written int, err error) {
	// The kernel wakes a writer only once much of its buffer is free, so a slow reader's progress
	// shows in a fresh write. Hence the wait comes in parts.
	const parts = 4
	for idle := 0; idle < parts; idle++ {
		_ = c.SetWriteDeadline(time.Now().Add(stall / parts)) // if it is closed, Write says so
		var n int
		n, err = c.Write(p[written:])
		if written += n; err == nil || !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
		if n > 0 {
			idle = -1
		}
	}
	return written, err
}
