package http2server

import (
	"io"
	"maps"
	"net/http"
	"slices"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/overload"
)

// startBody reads a small body at once, so that it goes upstream in one piece and can be sent again.
func (c *stream) startBody(m *chain.Message) error {
	m.Length = c.r.ContentLength
	if m.Length == 0 {
		return nil
	}
	if len(c.r.Trailer) > 0 {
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
	timeout := c.readTimeout
	if c.rate.Enforced() {
		timeout = min(timeout, c.rate.Left())
	}
	if c.reading == nil {
		c.reading = time.AfterFunc(timeout, c.readStalled)
	} else {
		c.reading.Reset(timeout)
	}
	c.mu.Unlock()
	c.memory.beforeRead()
	n, err := c.r.Body.Read(p)
	c.mu.Lock()
	c.waiting = false
	c.reading.Stop()
	c.rate.Record(n, time.Since(c.waitingSince))
	c.mu.Unlock()

	received := c.received.Add(int64(n))
	switch {
	case err == nil:
		c.memory.afterRead(windowFor(c.r.ContentLength, received))
	case err == io.EOF: //nolint:errorlint // a wrapped one would be a connection's end, not the body's
		c.readTrailer()
	case c.memory.dropped.Load():
		err = overload.ErrNoMemory
	case c.slow.Load():
		err = downstream.ErrSlowBody
	case c.Gone():
		err = downstream.ErrClientGone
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
	case c.responseMoved.Swap(false): // one live direction is enough
		c.rate.Restart()
		c.waitingSince = time.Now()
		c.reading.Reset(c.readTimeout)
	default:
		c.slow.Store(true)
		c.InterruptUpload()
	}
}

// lateUploadTimeout is how long an upload may pause once its response is complete. That response's
// stream cannot end before the upload does, and some clients wait for the end first.
const lateUploadTimeout = time.Second

func (c *stream) hurryUpload() {
	_, _ = c.Write(nil)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.responseMoved.Store(false)
	c.readTimeout = min(c.readTimeout, lateUploadTimeout)
	if c.waiting {
		c.reading.Reset(c.readTimeout)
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
