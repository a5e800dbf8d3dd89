package gateway

import (
	"errors"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
)

// client is the client's side of one request. While an upload runs, that goroutine reads and the
// request's own goroutine writes.
type client struct {
	session       *session
	stall         time.Duration
	facts         headers.Facts
	body          http1.Body
	pace          uploadPace
	wantsHeadOnly bool
	mustClose     bool

	owedContinue bool // it waits for 100 Continue
	uploading    bool // an upstream has the request, so that one says whether to continue
	sentEarly    int  // bytes of the next status line that have gone out as probes
	replying     bool
	sent         int64 // of the reply's body
	halfClosed   bool  // it has finished sending, and took probes after that

	bodyRead    atomic.Bool
	answered    atomic.Bool // the reply has begun before the body's end
	interrupted atomic.Bool
	replyMoved  atomic.Bool // since the upload last looked
}

var (
	errClientGone    = chain.Fail(statusClientGone, errors.New("the client left"))
	errSlowBodyCause = errors.New("the body stopped arriving, or came slower than server.min_upload_rate")
	errSlowBody      = chain.Fail(http.StatusRequestTimeout, errSlowBodyCause)
)

func (c *client) begin(s *session, stall time.Duration) {
	*c = client{session: s, stall: stall}
	s.conn.SetWritePatience(stall)
}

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
	if m.Body, err = c.body.AtHand(); err != nil {
		return chain.Fail(http.StatusBadRequest, err)
	}
	if m.Length = facts.Length; c.body.Done() {
		c.bodyRead.Store(true)
	} else {
		c.session.conn.SetReadPatience(c.stall)
		c.pace = newUploadPace(facts.Length, minRate, c.stall)
		in.Source, m.Stream, c.owedContinue = (*clientSocket)(c), c, facts.Expect
	}
	return nil
}

// smallBodyWait is how long a body that fits the buffer is waited for. Many clients send it just
// after the head; at hand, it goes upstream in one piece, and can be sent again.
const smallBodyWait = 20 * time.Millisecond

func (c *client) awaitSmallBody(facts headers.Facts) {
	in := &c.session.in
	if facts.Expect || facts.Length > http1.MaxHead || int64(len(in.Buffered())) >= facts.Length {
		return
	}
	_ = c.session.conn.SetReadDeadline(time.Now().Add(smallBodyWait))
	for int64(len(in.Buffered())) < facts.Length && in.Fill() == nil {
	}
	_ = c.session.conn.SetReadDeadline(time.Time{})
}

// Read gives the rest of the request's body. Its errors are failures with the client's fault in them.
func (c *client) Read(p []byte) (int, error) {
	if !c.uploading {
		c.allowBody()
	}
	n, err := c.body.Read(p)
	return n, c.afterRead(err)
}

func (c *client) afterRead(err error) error {
	switch {
	case c.body.Done():
		c.bodyRead.Store(true)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return errSlowBody
	case err != nil:
		return chain.Fail(http.StatusBadRequest, err)
	}
	return err
}

// clientSocket is the source of the request's body.
type clientSocket client

func (c *clientSocket) Read(p []byte) (int, error) {
	return (*client)(c).await(func() (int, error) { return c.session.conn.Read(p) })
}

// await reads past the stall timeout while the reply moves: one live direction is enough.
func (c *client) await(read func() (int, error)) (int, error) {
	// Until its reply begins, a request whose body is that late counts as an idle connection.
	c.session.markIdle(time.Now().Add(longIdle))
	defer c.session.markBusy()
	if c.answered.Load() {
		c.session.markBusy()
	}
	for {
		n, err := c.readAtPace(read)
		if !errors.Is(err, os.ErrDeadlineExceeded) || !c.replyMoved.Swap(false) {
			return n, err
		}
		c.pace.restart()
	}
}

// readAtPace ends a read once the upload is too slow. That takes a deadline: patience would start
// anew with each byte of a TLS record.
func (c *client) readAtPace(read func() (int, error)) (int, error) {
	if !c.pace.enforced() {
		return read()
	}
	start := time.Now()
	c.setReadDeadline(start.Add(c.pace.left))
	n, err := read()
	c.setReadDeadline(time.Time{})
	c.pace.record(n, time.Since(start))
	return n, err
}

// setReadDeadline never undoes an interrupt.
func (c *client) setReadDeadline(deadline time.Time) {
	_ = c.session.conn.SetReadDeadline(deadline)
	if c.interrupted.Load() {
		_ = c.session.conn.SetReadDeadline(time.Now())
	}
}

func (c *client) noteReplyMoved() {
	if c.uploading {
		c.replyMoved.Store(true)
	}
}

func (c *client) protocol() string {
	if c.facts.HTTP10 {
		return "HTTP/1.0"
	}
	return "HTTP/1.1"
}

func (c *client) bodyBytes() (in, out int64) { return c.body.Received, c.sent }

func (c *client) hungUp() bool { return c.session.conn.HungUp() }

func (c *client) awaitsContinue() bool { return c.owedContinue }

func (c *client) beginUpload() { c.uploading = true }

func (c *client) interrupt() {
	c.interrupted.Store(true)
	_ = c.session.conn.SetReadDeadline(time.Now())
}

func (c *client) resume() {
	c.interrupted.Store(false)
	_ = c.session.conn.SetReadDeadline(time.Time{})
}

// Write sends to the client under the stall timeout.
func (c *client) Write(p []byte) (int, error) {
	early := c.sentEarly
	c.sentEarly = 0
	c.noteReplyMoved()
	n, err := c.session.conn.Write(p[early:])
	c.sent += int64(n)
	return early + n, err
}

var continueReply = []byte(http1.StatusLineStart + "100 Continue\r\n\r\n")

func (c *client) sendInterim(r *chain.Response) {
	switch {
	case r.Status == http.StatusContinue:
		c.allowBody()
	case !c.facts.HTTP10:
		_ = http1.SendResponse(c, r, bodiless, "")
	}
}

func (c *client) allowBody() {
	if c.owedContinue && !c.replying {
		c.owedContinue = false
		_, _ = c.Write(continueReply) // a client that is gone sends no body either
	}
}

// gone reports whether the client has left. Ask at most every watchInterval.
//
// A client that closed and one that only finished sending look the same until they are written
// to, and the first answers with a reset. Before the reply there is something to write: its first
// bytes, which are always the same. Within the reply there is not, and a close counts as leaving.
func (c *client) gone() bool {
	conn := c.session.conn
	switch {
	case !conn.HungUp() || c.sentEarly == len(http1.StatusLineStart):
		return false
	case c.replying:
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
