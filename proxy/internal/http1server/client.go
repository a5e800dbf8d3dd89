package http1server

import (
	"net/http"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/netio"
)

// client is the client's side of one request. While an upload runs, that goroutine reads and the
// request's own goroutine writes.
type client struct {
	session       *session
	conn          *listener.Conn
	stall         time.Duration
	facts         headers.Facts
	body          http1.Body
	rate          downstream.UploadRate
	wantsHeadOnly bool
	mustClose     bool

	owedContinue bool // it waits for 100 Continue
	uploading    bool // an upstream has the request, so that one says whether to continue
	sentEarly    int  // bytes of the next status line that have gone out as probes
	responding   bool
	sent         int64 // of the response's body
	halfClosed   bool  // it has finished sending, and took probes after that

	bodyRead      atomic.Bool
	answered      atomic.Bool // the response has begun before the body's end
	interrupted   atomic.Bool
	responseMoved atomic.Bool // since the upload last looked
}

// NewPipe implements http1.SpliceSink.
func (c *client) NewPipe() netio.Pipe {
	if c.conn.Info.TLS != nil {
		return nil
	}
	return c.session.server.network.Pipe(c.conn.Info.Shard)
}

// DrainPipe implements http1.SpliceSink.
func (c *client) DrainPipe(pipe netio.Pipe, size int) error {
	c.sent += int64(size)
	c.noteResponseMoved()
	return pipe.Drain(c.conn.Conn)
}

// beginResponse reports whether the request's body has been read.
func (c *client) beginResponse() (bodyRead bool) {
	c.responding = true
	bodyRead = c.bodyRead.Load()
	if !bodyRead {
		c.answered.Store(true)
		c.conn.MarkBusy()
	}
	return bodyRead
}

func (c *client) noteResponseMoved() {
	if c.uploading {
		c.responseMoved.Store(true)
	}
}

func (c *client) protocol() string {
	if c.facts.HTTP10 {
		return "HTTP/1.0"
	}
	return "HTTP/1.1"
}

func (c *client) BodyBytes() (in, out int64) { return c.body.Received, c.sent }

func (c *client) HungUp() bool { return c.conn.HungUp() }

func (*client) CancelCause() error { return downstream.ErrClientGone }

func (c *client) AwaitsContinue() bool { return c.owedContinue }

// Write sends to the client under the stall timeout.
func (c *client) Write(p []byte) (int, error) {
	early := c.sentEarly
	c.sentEarly = 0
	c.noteResponseMoved()
	n, err := c.conn.Write(p[early:])
	c.sent += int64(n)
	return early + n, err
}

var continueResponse = []byte(http1.StatusLineStart + "100 Continue\r\n\r\n")

func (c *client) SendInterim(r *chain.Response) {
	switch {
	case r.Status == http.StatusContinue:
		c.SendContinue()
	case !c.facts.HTTP10:
		_ = http1.SendResponse(c, r, http1.Bodiless, "")
	}
}

func (c *client) SendContinue() {
	if c.owedContinue && !c.responding {
		c.owedContinue = false
		_, _ = c.Write(continueResponse) // a client that is gone sends no body either
	}
}

// Gone reports whether the client has left. Ask at most every downstream.PollInterval.
//
// A client that closed and one that only finished sending look the same until they are written
// to, and the first answers with a reset. Before the response there is something to write: its first
// bytes, which are always the same. Within the response there is not, and a close counts as leaving.
func (c *client) Gone() bool {
	conn := c.conn
	switch {
	case !conn.HungUp() || c.sentEarly == len(http1.StatusLineStart):
		return false
	case c.responding:
		return !c.halfClosed
	}
	probe := []byte(http1.StatusLineStart[c.sentEarly:][:1])
	if _, err := conn.Write(probe); err != nil {
		return true
	}
	c.sentEarly++
	c.halfClosed = c.sentEarly > 2
	return false
}
