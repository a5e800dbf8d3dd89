package http2server

import (
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/transport"
)

// firstDataWait is how long a request without a length waits to find out whether it has a body at all.
const firstDataWait = 20 * time.Millisecond

var errLengthRequired = chain.Fail(http.StatusLengthRequired, errors.New("a GET or HEAD with a body of over 32 KB needs a Content-Length"))

// startBody reads a small body at once, so that it goes upstream in one piece and can be sent again.
// A larger one becomes the request's stream.
func (c *client) startBody(r *pipeline.Request) error {
	request := &r.Exchange.Request
	if !c.block.EndsStream {
		settings := &r.Config().Server
		c.trailer = &request.Trailer
		c.stall = settings.StallTimeout
		c.rate = downstream.NewUploadRate(c.block.ContentLength, settings.MinUploadRate, c.stall)
		if c.block.ContentLength < 0 && request.IsGRPC() { // Its messages may be far apart.
			c.stall = settings.TunnelTimeout
		}
		if err := c.receiveBody(request); err != nil {
			return err
		}
	}
	// Some servers answer a 411 to these methods without a length.
	if method := string(c.block.Method); request.Length == 0 && c.block.ContentLength < 0 &&
		(method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch) {
		request.Header.Add("Content-Length", []byte("0"))
	}
	return nil
}

func (c *client) receiveBody(request *chain.Request) (err error) {
	length := c.block.ContentLength
	// Many servers fail on one of these in chunks.
	needsLength := string(c.block.Method) == http.MethodGet || string(c.block.Method) == http.MethodHead
	whole := false
	switch {
	case needsLength && length < 0, 0 <= length && length <= transport.MaxBuffered && !c.owedContinue:
		whole = true
	case length < 0 && !c.owedContinue:
		_ = c.stream.SetReadDeadline(time.Now().Add(firstDataWait))
		_ = c.stream.Await(0) // The first Read meets any error again.
		size, ended := c.stream.Buffered()
		whole = ended && size <= transport.MaxBuffered
	}
	if whole {
		request.Body, err = c.readSmallBody()
	} else {
		request.Stream = c
	}

	request.Length = length
	hasTrailer := request.Trailer.Len() > 0 || request.Header.Has("Trailer")
	switch {
	case whole && (needsLength || (len(request.Body) == 0 && !hasTrailer)):
		request.Length = int64(len(request.Body))
	case hasTrailer && !needsLength:
		request.Length = chain.UnknownLength // In HTTP/1.1, only chunks can carry a trailer.
	}
	return err
}

func (c *client) readSmallBody() ([]byte, error) {
	for c.body = c.body[:0]; len(c.body) <= transport.MaxBuffered; {
		c.body = slices.Grow(c.body, 2<<10) // It grows with what arrives, not with what is declared.
		n, err := c.Read(c.body[len(c.body):cap(c.body)])
		c.body = c.body[:len(c.body)+n]
		if err == io.EOF && len(c.body) <= transport.MaxBuffered { //nolint:errorlint // Read never wraps it.
			return slices.Clip(c.body), nil
		}
		if err != nil && err != io.EOF { //nolint:errorlint // The same.
			return nil, err
		}
	}
	return nil, errLengthRequired
}

// Read gives the request's body. Its errors are failures with the client's fault in them.
func (c *client) Read(p []byte) (int, error) {
	if !c.uploading {
		c.SendContinue()
	}
	n, err := c.readAtRate(p)
	for errors.Is(err, os.ErrDeadlineExceeded) && c.responseMoved.Swap(false) { // One live direction is enough.
		c.rate.Restart()
		n, err = c.readAtRate(p)
	}
	c.received.Add(int64(n))
	if err == io.EOF { //nolint:errorlint // A wrapped one would be the connection's end, not the body's.
		return n, c.readTrailer()
	}
	return n, bodyFailure(err)
}

func (c *client) readAtRate(p []byte) (int, error) {
	start, wait := time.Now(), c.stall
	if c.rate.Enforced() {
		wait = min(wait, c.rate.Left())
	}
	_ = c.stream.SetReadDeadline(start.Add(wait))
	if c.interrupted.Load() { // This comes second, so that the new deadline cannot undo an interrupt.
		return 0, os.ErrDeadlineExceeded
	}
	n, err := c.stream.Read(p)
	if c.rate.Enforced() {
		c.rate.Record(n, time.Since(start))
	}
	return n, err
}

func (c *client) readTrailer() error {
	if lines := c.stream.Trailer(); len(lines) > 0 {
		c.trailer.Clear()
		if !c.trailer.AddLines(lines) {
			return chain.Fail(http.StatusBadRequest, errors.New("the trailer has a control character"))
		}
		headers.CleanTrailer(c.trailer)
	}
	return io.EOF
}

func bodyFailure(err error) error {
	if err == nil {
		return nil
	}
	switch reset, isReset := errors.AsType[http2.StreamError](err); {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return downstream.ErrSlowBody
	case errors.Is(err, chain.ErrNoMemory):
		return overload.ErrNoMemory
	case isReset && !reset.ByPeer:
		return chain.Fail(http.StatusBadRequest, err)
	}
	return downstream.ErrClientGone
}

// AwaitData lets a filter that buffers find out whether a gRPC call goes on.
func (c *client) AwaitData(wait time.Duration) bool { return c.stream.AwaitData(wait) }

func (c *client) BeginUpload()  { c.uploading = true }
func (c *client) ResumeUpload() { c.interrupted.Store(false) }

func (c *client) InterruptUpload() {
	c.interrupted.Store(true)
	_ = c.stream.SetReadDeadline(time.Now())
}
