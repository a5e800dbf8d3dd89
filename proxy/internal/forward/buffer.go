package forward

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/transport"
)

// How long a response is buffered, so that another instance can still give it. One without a
// length may be a stream, whose client is waiting for the headers and for each piece.
const (
	unsizedFirstByteWait = 250 * time.Millisecond // One with a length has the route's timeout.
	sizedRestWait        = 250 * time.Millisecond
	unsizedRestWait      = 10 * time.Millisecond
)

// Held tells that a filter can send the request again.
func (c *Call) Held() { c.breaker.held = true }

// bufferResponse waits for the body's first byte, and for the rest of a small body. It returns an
// error if the connection breaks, the client leaves or the gateway gives the body up meanwhile.
func (c *Call) bufferResponse() error {
	_, whole := c.stream.Buffered()
	if whole || !replayable(c.request) || bytes.HasPrefix(c.response.Header.Get("Content-Type"), []byte("text/event-stream")) {
		return nil
	}
	state := c.stream.State()
	firstByteWait, restWait := c.timeouts.Response, sizedRestWait
	if state.BodyLength < 0 {
		firstByteWait, restWait = unsizedFirstByteWait, unsizedRestWait
	}
	size, err := c.prefetch(1, c.bounded(firstByteWait))
	if err == nil && size > 0 && !state.UntilClose && state.BodyLength <= transport.MaxBuffered {
		_, err = c.prefetch(transport.MaxBuffered, restWait)
	}
	switch {
	case err == nil, state.UntilClose && errors.Is(err, io.EOF):
		return nil
	case errors.Is(err, downstream.ErrClientGone), errors.Is(err, net.ErrClosed):
		return err
	case errors.Is(err, chain.ErrNoMemory):
		return chain.Fail(http.StatusServiceUnavailable, err)
	}
	return transport.ErrCut
}

// prefetch buffers the body until there are enough bytes, it is whole, or the wait is over.
func (c *Call) prefetch(enough int, wait time.Duration) (size int, err error) {
	deadline := time.Now().Add(wait)
	for left := wait; ; left = time.Until(deadline) {
		size, whole := c.stream.Buffered()
		if whole || size >= enough || left <= 0 {
			return size, nil
		}
		err := c.stream.Prefetch(min(left, downstream.PollInterval))
		timedOut := errors.Is(err, os.ErrDeadlineExceeded)
		checkDue := c.cancelled.Load() || (timedOut && left >= downstream.PollInterval)
		if checkDue && c.clientLeft(wait-time.Until(deadline)) {
			return size, downstream.ErrClientGone
		}
		if err != nil && !timedOut {
			return size, err
		}
	}
}
