package http2server

import (
	"net/http"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/pipeline"
)

// lingerTime is how long an upload that has been answered may go on before its stream is reset.
const lingerTime = 500 * time.Millisecond

// client is the client's side of one request. It is pooled with its stream and its buffers.
type client struct {
	stream  http2.Stream
	encoded []byte // The latest header block.
	body    []byte // A request's, if it is small.
	requestState
}

type requestState struct {
	conn     *conn
	block    *http2.HeaderBlock
	admitted bool // By the overload guard.
	trailer  *chain.Header
	stall    time.Duration
	rate     downstream.UploadRate

	owedContinue bool
	uploading    bool // An upstream has the request, so that one says whether to continue.
	responding   bool
	sent         int64

	received      atomic.Int64
	interrupted   atomic.Bool
	responseMoved atomic.Bool // Since the upload last looked.
}

func newClient() *client {
	c := new(client)
	c.stream.Run = c.run
	return c
}

// run serves the request, on a worker.
func (c *client) run() {
	defer c.release()
	r := c.conn.server.pipeline.Begin(&c.conn.socket.Info, c, c.stream.Opened())
	defer r.Finish()
	c.stream.Watch(r)
	defer c.stream.Watch(nil)

	c.serve(r)
	x := &r.Exchange
	if x.Request.Stream != nil && !r.Uploading() && x.Response.Stream != c {
		c.stream.DropBody() // Or it would stay for as long as the client holds up the response.
	}
	c.respond(r)
}

// serve leaves the response in the exchange.
func (c *client) serve(r *pipeline.Request) {
	guard := c.conn.server.guard
	guard.AwaitResponse()
	defer guard.ResponseBegan()
	err := c.readHeaders(r)
	if err == nil && !c.admitted {
		err = overload.ErrOverloaded
	}
	if err == nil && !c.isWebSocket() {
		err = c.startBody(r)
	}
	if err != nil {
		r.Refuse(err)
	} else {
		r.Run()
	}
}

func (c *client) release() {
	conn := c.conn
	if value := recover(); value != nil {
		conn.socket.LogPanic(value)
	}
	if !c.block.EndsStream {
		c.stream.Linger(lingerTime)
	}
	if c.admitted {
		conn.server.guard.Release(overload.WorkCost)
	} else {
		conn.refusals.Add(-1)
	}
	c.stream.Close()
	c.block.Release()
	c.requestState = requestState{}
	conn.server.clients.Put(c)
}

func (c *client) respond(r *pipeline.Request) {
	response := &r.Exchange.Response
	if c.isWebSocket() && response.Status/100 == 2 {
		r.Refuse(errNoUpgrade)
	}
	if !r.CheckResponse() {
		return
	}
	c.responding = true
	if response.Status == http.StatusSwitchingProtocols {
		c.tunnel(r)
		return
	}
	framing := http1.ResponseFraming(response, string(c.block.Method) == http.MethodHead, true)
	readErr, writeErr := c.send(response, framing)
	r.NoteSendErrors(readErr, writeErr)
	switch {
	case readErr == nil:
	case r.EndGRPC(readErr):
		_ = c.sendTrailer(&response.Trailer) // The client may be gone.
	default:
		c.stream.Reset(http2.InternalError) // Close would wait for the upload first.
	}
}

func (c *client) send(response *chain.Response, framing http1.Framing) (readErr, writeErr error) {
	c.encoded = http2.AppendResponse(c.encoded[:0], response.Status, &response.Header, framing.Length)
	if framing.HeadOnly {
		return nil, c.sendFrames(c.encoded, nil, true)
	}
	whole := response.Stream == nil && response.Trailer.Len() == 0
	if err := c.sendFrames(c.encoded, response.Body, whole); err != nil || whole {
		return nil, err
	}
	if response.Stream != nil {
		readErr, writeErr = c.conn.server.copier.SendRest(c, &response.Message, http1.Framing{Length: framing.Length})
		if readErr != nil || writeErr != nil {
			return readErr, writeErr
		}
	}
	return nil, c.sendTrailer(&response.Trailer)
}

// sendTrailer ends the stream.
func (c *client) sendTrailer(trailer *chain.Header) error {
	c.encoded = http2.AppendFields(c.encoded[:0], trailer, chain.UnknownLength)
	return c.sendFrames(c.encoded, nil, true)
}

func (c *client) sendFrames(block, data []byte, end bool) error {
	if c.uploading {
		c.responseMoved.Store(true)
	}
	n, err := c.stream.Send(block, data, end)
	c.sent += int64(n)
	return err
}

// Write sends a piece of the response's body.
func (c *client) Write(p []byte) (int, error) {
	before := c.sent
	err := c.sendFrames(nil, p, false)
	return int(c.sent - before), err
}

func (c *client) SendInterim(response *chain.Response) {
	if response.Status == http.StatusContinue {
		c.SendContinue()
		return
	}
	c.encoded = http2.AppendResponse(c.encoded[:0], response.Status, &response.Header, chain.UnknownLength)
	_ = c.sendFrames(c.encoded, nil, false)
}

var continueBlock = http2.AppendResponse(nil, http.StatusContinue, new(chain.Header), chain.UnknownLength)

func (c *client) SendContinue() {
	if c.owedContinue && !c.responding {
		c.owedContinue = false
		_ = c.sendFrames(continueBlock, nil, false)
	}
}

func (c *client) CancelCause() error {
	if !c.Gone() && c.stream.BodyDropped() {
		return overload.ErrNoMemory
	}
	return downstream.ErrClientGone
}

func (c *client) AwaitsContinue() bool              { return c.owedContinue }
func (c *client) Gone() bool                        { return c.stream.Err() != nil }
func (c *client) HungUp() bool                      { return c.Gone() }
func (c *client) BodyBytes() (received, sent int64) { return c.received.Load(), c.sent }
