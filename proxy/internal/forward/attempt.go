package forward

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/transport"
)

const (
	// minReadWait keeps a nearly spent deadline, which stands still for a slow upload, from causing a busy loop.
	minReadWait = 5 * time.Millisecond
	// MaxInterim is the most 1xx responses before the final one.
	MaxInterim = 100
)

var (
	errStale  = errors.New("it timed the connection out as the request arrived")
	errSilent = fmt.Errorf("it was silent for too long: %w", os.ErrDeadlineExceeded)
)

// hop is the gateway's part in the headers that go to an instance.
func (c *Call) hop(host string) headers.Hop {
	hop := headers.Hop{Host: host, Upgrade: c.WantsUpgrade && c.request.Header.Has("Upgrade")}
	if settings := &c.config.Server; settings.XForwarded {
		hop.Client = c.x.Peer.Addr()
		hop.TLS = c.x.TLS != nil
		hop.Omit = settings.XForwardedOmit
	}
	return hop
}

// attempt sends the request on the open stream, and reads the response's headers.
func (c *Call) attempt(host string) error {
	hop := c.hop(host)
	if c.grpcDeadline() != 0 {
		c.lowerGRPCTimeout()
	}
	c.addCDNLoop()
	more, err := c.stream.SendHeaders(c.request, hop)
	c.removeCDNLoop()
	state := c.stream.State()
	c.sent = c.sent || state.Sent
	c.wasPrivate = c.wasPrivate || state.Private
	if err != nil {
		return err
	}
	if more {
		c.upload.start()
	}
	if err := c.readFinalHeaders(); err != nil {
		return err
	}
	state = c.stream.State()
	if c.status == http.StatusRequestTimeout && state.Closing && state.Reused && replayable(c.request) {
		return errStale
	}
	if c.late.begun {
		return nil
	}
	return c.startBody()
}

// readFinalHeaders passes the interim responses on.
func (c *Call) readFinalHeaders() error {
	for range MaxInterim + 1 {
		if err := c.stream.ReadHeaders(c.x, c.response); err != nil {
			return err
		}
		if status := c.response.Status; status == http.StatusSwitchingProtocols || status >= http.StatusOK {
			c.status = status
			return nil
		}
		if !c.late.begun { // Otherwise the client has had final headers.
			before := c.elapsed()
			c.Client.SendInterim(c.response)
			c.creditWrite(before)
		}
	}
	return fmt.Errorf("it sent more than %d interim replies", MaxInterim)
}

// startBody leaves the start of the body in the response, and a stream for any more.
func (c *Call) startBody() (err error) {
	if c.service.Size() > 1 || c.breaker.held {
		if err := c.bufferResponse(); err != nil {
			return err
		}
	}
	response := c.response
	c.stream.StartBody(&response.Trailer)
	response.Body, err = c.stream.TakeBuffered()
	if err != nil {
		return err
	}
	state := c.stream.State()
	response.Length = state.DeclaredLength
	if state.BodyDone {
		c.lease.Answered()
		if !c.upload.running && c.status != http.StatusSwitchingProtocols {
			c.release() // The sooner, the fewer connections it takes.
		}
		return nil
	}
	response.Stream = c.stream
	if state.BodyReceived == 0 && c.mayFailOverLate() {
		response.Stream = c.late.start(c)
	}
	c.streaming = true
	c.noteResponding()
	return nil
}

func (c *Call) noteResponding() {
	c.lastRead = c.elapsed()
	c.lease.Responding(c.stream.State().BodyLength < 0)
}

// Await implements transport.Call. The headers have the route's timeout in all, from the end of
// the upload. A body has the stall timeout for each piece.
func (c *Call) Await(source transport.Source) (int, error) {
	now := c.elapsed()
	limit, grpcDeadline := c.timeouts.Response, c.grpcDeadline()
	if c.status != 0 {
		limit = c.stall
		c.waitFrom = now
		c.readerWait += now - c.lastRead
	} else if !c.heard {
		c.waitFrom = now
	}
	for {
		if c.upload.running {
			c.waitFrom = max(c.waitFrom, c.upload.lastMoved(now))
			c.creditUpload()
		}
		left := limit - (now - c.waitFrom)
		if c.status == 0 {
			left = c.bounded(left)
		}
		if left <= leastWait {
			return 0, errSilent
		}
		if grpcDeadline != 0 {
			if now >= grpcDeadline {
				return 0, c.deadlineExceeded(now)
			}
			left = min(left, grpcDeadline-now)
		}
		n, err := source.ReadWithin(min(max(left, minReadWait), downstream.PollInterval))
		if err != nil && c.cancelled.Load() {
			c.clientLeft(c.elapsed() - c.waitFrom)
			return 0, downstream.ErrClientGone
		}
		if err != nil && !errors.Is(err, io.EOF) && c.grpcDeadlinePassed() {
			return 0, c.deadlineExceeded(c.elapsed())
		}
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			c.heard = c.heard || n > 0
			if c.status != 0 {
				c.lastRead = c.elapsed()
			}
			return n, err
		}
		now = c.elapsed()
		c.Client.SendContinue() // This upstream does not answer Expect.
		if left >= downstream.PollInterval && c.clientLeft(now-c.waitFrom) {
			return 0, downstream.ErrClientGone
		}
		now = c.creditWrite(now)
	}
}
