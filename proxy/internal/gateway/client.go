package gateway

import (
	"errors"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/netio"
)

// client is the client's side of one request. While an upload runs, that goroutine reads and the
// request's own goroutine writes.
type client struct {
	session       *session
	stall         time.Duration
	facts         http1.Facts
	body          http1.Body
	wantsHeadOnly bool
	mustClose     bool

	owedContinue bool // it waits for 100 Continue
	uploading    bool // an upstream has the request, so that one says whether to continue
	sentEarly    int  // bytes of the next status line that have gone out as probes
	replying     bool
	halfClosed   bool // it has finished sending, and took probes after that

	bodyRead    atomic.Bool
	interrupted atomic.Bool
	replyMoved  atomic.Bool // since the upload last looked
}

var (
	errClientGone = chain.Fail(statusClientGone, errors.New("the client left"))
	errSlowBody   = chain.Fail(http.StatusRequestTimeout, errors.New("the body stopped arriving"))
)

func (c *client) begin(s *session, stall time.Duration) { *c = client{session: s, stall: stall} }

// startBody hands the message what has arrived of the body, and a stream for any more.
func (c *client) startBody(m *chain.Message) error {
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
		in.Source, m.Stream, c.owedContinue = (*clientSocket)(c), c, facts.Expect
	}
	return nil
}

// smallBodyWait is how long a body that fits the buffer is waited for. Many clients send it just
// after the head; at hand, it goes upstream in one piece, and can be sent again.
const smallBodyWait = 20 * time.Millisecond

func (c *client) awaitSmallBody(facts http1.Facts) {
	in := &c.session.in
	if facts.Expect || facts.Length > http1.MaxHead || int64(len(in.Buffered())) >= facts.Length {
		return
	}
	_ = c.session.conn.SetReadDeadline(time.Now().Add(smallBodyWait))
	for int64(len(in.Buffered())) < facts.Length && in.Fill() == nil {
	}
}

// Read gives the rest of the request's body. Its errors are failures with the client's fault in them.
func (c *client) Read(p []byte) (int, error) {
	if !c.uploading {
		c.allowBody()
	}
	n, err := c.body.Read(p)
	switch {
	case err == nil:
	case c.body.Done():
		c.bodyRead.Store(true)
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = errSlowBody
	default:
		err = chain.Fail(http.StatusBadRequest, err)
	}
	return n, err
}

// clientSocket reads the connection under the stall timeout.
type clientSocket client

func (c *clientSocket) Read(p []byte) (int, error) {
	for conn := c.session.conn; ; {
		_ = conn.SetReadDeadline(time.Now().Add(c.stall))
		if c.interrupted.Load() {
			return 0, os.ErrDeadlineExceeded
		}
		// In a stream that runs both ways, one live direction is enough.
		if n, err := conn.Read(p); !errors.Is(err, os.ErrDeadlineExceeded) || !c.replyMoved.Swap(false) {
			return n, err
		}
	}
}

// interrupt ends a Read on another goroutine, and all later ones.
func (c *client) interrupt() {
	c.interrupted.Store(true)
	_ = c.session.conn.SetReadDeadline(time.Now())
}

// Write sends to the client under the stall timeout.
func (c *client) Write(p []byte) (int, error) {
	early := c.sentEarly
	c.sentEarly = 0
	if c.uploading {
		c.replyMoved.Store(true)
	}
	n, err := netio.WriteUnlessStalled(c.session.conn, p[early:], c.stall)
	return early + n, err
}

var continueReply = []byte(http1.StatusLineStart + "100 Continue\r\n\r\n")

// allowBody sends 100 Continue if the client is still waiting for it.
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
	if _, err := netio.WriteUnlessStalled(conn, probe, watchInterval); err != nil {
		return true
	}
	c.sentEarly++
	c.halfClosed = c.sentEarly > 1
	return false
}
