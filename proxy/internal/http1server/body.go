package http1server

import (
	"errors"
	"net/http"
	"os"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/netio"
)

// startBody hands the message what has arrived of the body, and a stream for any more.
func (c *client) startBody(m *chain.Message, minRate int64) error {
	facts := c.facts
	if !facts.Chunked {
		facts.Length = max(facts.Length, 0)
	}
	in := &c.session.in
	c.awaitSmallBody(facts)
	c.body.Start(in, facts, &m.Trailer)
	var err error
	if m.Body, err = c.body.TakeBuffered(); err != nil {
		return chain.Fail(http.StatusBadRequest, err)
	}
	m.Length = facts.Length
	if c.body.Done() {
		c.bodyRead.Store(true)
		return nil
	}
	c.conn.SetReadTimeout(c.stall)
	c.rate = downstream.NewUploadRate(facts.Length, minRate, c.stall)
	c.owedContinue = facts.Expect
	in.Source = (*clientSocket)(c)
	m.Stream = c
	return nil
}

// SmallBodyWait is how long a body that fits the buffer is waited for. Many clients send it just
// after the head; buffered, it goes upstream in one piece, and can be sent again.
const SmallBodyWait = 20 * time.Millisecond

func (c *client) awaitSmallBody(facts headers.Facts) {
	in := &c.session.in
	if facts.Expect || facts.Length > http1.MaxHead || int64(len(in.Buffered())) >= facts.Length {
		return
	}
	_ = c.conn.SetReadDeadline(time.Now().Add(SmallBodyWait))
	for int64(len(in.Buffered())) < facts.Length && in.Fill() == nil {
	}
	_ = c.conn.SetReadDeadline(time.Time{})
}

// Read gives the rest of the request's body. Its errors are failures with the client's fault in them.
func (c *client) Read(p []byte) (int, error) {
	if !c.uploading {
		c.SendContinue()
	}
	n, err := c.body.Read(p)
	return n, c.afterRead(err)
}

func (c *client) afterRead(err error) error {
	switch {
	case c.body.Done():
		c.bodyRead.Store(true)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return downstream.ErrSlowBody
	case err != nil:
		return chain.Fail(http.StatusBadRequest, err)
	}
	return err
}

// clientSocket is the source of the request's body.
type clientSocket client

func (c *clientSocket) Read(p []byte) (int, error) {
	return (*client)(c).await(func() (int, error) { return c.conn.Read(p) })
}

// await reads past the stall timeout while the response moves: one live direction is enough.
func (c *client) await(read func() (int, error)) (int, error) {
	// Until its response begins, a request whose body is that late counts as an idle connection.
	c.conn.MarkIdle(time.Now().Add(listener.LongIdle))
	defer c.conn.MarkBusy()
	if c.answered.Load() {
		c.conn.MarkBusy()
	}
	for {
		n, err := c.readAtRate(read)
		if !errors.Is(err, os.ErrDeadlineExceeded) || !c.responseMoved.Swap(false) {
			return n, err
		}
		c.rate.Restart()
	}
}

// readAtRate ends a read once the upload is too slow. That takes a deadline: a read timeout would start
// anew with each byte of a TLS record.
func (c *client) readAtRate(read func() (int, error)) (int, error) {
	if !c.rate.Enforced() {
		return read()
	}
	start := time.Now()
	c.setReadDeadline(start.Add(c.rate.Left()))
	n, err := read()
	c.setReadDeadline(time.Time{})
	c.rate.Record(n, time.Since(start))
	return n, err
}

// setReadDeadline never undoes an interrupt.
func (c *client) setReadDeadline(deadline time.Time) {
	_ = c.conn.SetReadDeadline(deadline)
	if c.interrupted.Load() {
		_ = c.conn.SetReadDeadline(time.Now())
	}
}

// Unbuffered implements http1.SpliceSource.
func (c *client) Unbuffered() int64 {
	if c.conn.Info.TLS != nil {
		return 0
	}
	return c.body.Unbuffered()
}

// FillPipe implements http1.SpliceSource.
func (c *client) FillPipe(pipe netio.Pipe) (int, error) {
	n, err := c.await(func() (int, error) { return pipe.Fill(c.conn.Conn, c.body.Unbuffered()) })
	return n, c.afterRead(c.body.Bypassed(n, err))
}

func (c *client) BeginUpload() { c.uploading = true }

func (c *client) InterruptUpload() {
	c.interrupted.Store(true)
	_ = c.conn.SetReadDeadline(time.Now())
}

func (c *client) ResumeUpload() {
	c.interrupted.Store(false)
	c.body.Resume()
	_ = c.conn.SetReadDeadline(time.Time{})
}
