package gateway

import (
	"io"
	"maps"
	"net/http"
	"slices"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
)

// startBody reads a small body at once, so that it goes upstream in one piece and can be sent again.
func (c *stream) startBody(m *chain.Message) error {
	if m.Length = c.r.ContentLength; m.Length == 0 {
		return nil
	} else if len(c.r.Trailer) > 0 {
		m.Length = chain.UnknownLength // in HTTP/1.1, only chunks can carry a trailer
	}
	if m.Length < 0 || m.Length > http1.MaxHead {
		m.Stream = c
		return nil
	}
	m.Body = make([]byte, m.Length)
	_, err := io.ReadFull(c, m.Body)
	return err
}

// Read gives the request's body. Its errors are failures with the client's fault in them.
func (c *stream) Read(p []byte) (int, error) {
	c.mu.Lock()
	c.waiting = true
	c.waitingSince = time.Now()
	patience := c.readPatience
	if c.pace.enforced() {
		patience = min(patience, c.pace.left)
	}
	if c.reading == nil {
		c.reading = time.AfterFunc(patience, c.readStalled)
	} else {
		c.reading.Reset(patience)
	}
	c.mu.Unlock()
	c.held.beforeRead()
	n, err := c.r.Body.Read(p)
	c.mu.Lock()
	c.waiting = false
	c.reading.Stop()
	c.pace.record(n, time.Since(c.waitingSince))
	c.mu.Unlock()

	received := c.received.Add(int64(n))
	switch {
	case err == nil:
		c.held.afterRead(windowFor(c.r.ContentLength, received))
	case err == io.EOF: //nolint:errorlint // a wrapped one would be a connection's end, not the body's
		c.readTrailer()
	case c.held.dropped.Load():
		err = errNoMemory
	case c.slow.Load():
		err = errSlowBody
	case c.gone():
		err = errClientGone
	default:
		err = chain.Fail(http.StatusBadRequest, err)
	}
	return n, err
}

func (c *stream) readStalled() {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case !c.waiting:
	case c.replyMoved.Swap(false): // one live direction is enough
		c.pace.restart()
		c.waitingSince = time.Now()
		c.reading.Reset(c.readPatience)
	default:
		c.slow.Store(true)
		c.interrupt()
	}
}

// lateUploadPatience is how long an upload may pause once its reply is complete. That reply's
// stream cannot end before the upload does, and some clients wait for the end first.
const lateUploadPatience = time.Second

func (c *stream) hurryUpload() {
	_, _ = c.Write(nil)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replyMoved.Store(false)
	if c.readPatience = min(c.readPatience, lateUploadPatience); c.waiting {
		c.reading.Reset(c.readPatience)
	}
}

func (c *stream) readTrailer() {
	c.trailer.Clear()
	for _, name := range slices.Sorted(maps.Keys(c.r.Trailer)) {
		for _, value := range c.r.Trailer[name] {
			if chain.ValidName(name) {
				c.trailer.Add(name, []byte(value))
			}
		}
	}
	headers.CleanTrailer(c.trailer)
}
