package gateway

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/upstream"
)

const (
	// watchInterval is how often the client is looked after while the upstream is silent.
	watchInterval = 500 * time.Millisecond
	// maxInterim is the most 1xx replies before the final one.
	maxInterim = 100
)

// trip is a request's round trip to an upstream.
type trip struct {
	flight    *flight
	abandoned func() bool
	in        http1.Reader
	upload    upload

	service *upstream.Service
	gate    *upstream.Gate // while it has a place there
	choice  upstream.Choice
	lease   upstream.Lease

	conn     *upstream.Conn
	facts    http1.Facts // of the reply
	body     http1.Body
	status   int // the upstream's final one, whatever filters make of it; 0 before it came
	sent     bool
	heard    bool          // a byte of a reply has come
	timeout  time.Duration // for the head
	waitFrom time.Duration // since the exchange's start
}

var (
	errStale  = errors.New("it timed the connection out as the request arrived")
	errHungUp = errors.New("it closed the connection without a whole reply")
	errSilent = fmt.Errorf("it was silent for too long: %w", os.ErrDeadlineExceeded)
)

func (t *trip) init(f *flight) {
	t.flight, t.abandoned, t.in.Source = f, func() bool { return f.caller.gone() }, t
	t.upload.init(t)
}

// hop is the gateway's part in the head that goes to an instance.
func (f *flight) hop(host string) http1.Hop {
	settings := &f.snapshot.config.Server
	hop := http1.Hop{Host: host, Upgrade: f.client.facts.Upgrade && f.x.Request.Header.Has("Upgrade")}
	if settings.XForwarded {
		hop.Client, hop.TLS, hop.Omit = f.x.Peer.Addr(), f.x.TLS != nil, settings.XForwardedOmit
	}
	return hop
}

func (t *trip) attempt(x *chain.Exchange, pool *upstream.Pool, conn *upstream.Conn) error {
	t.conn, t.heard, t.status = conn, false, 0
	hop := t.flight.hop(pool.Host())
	// The upstream may answer before it has taken a large body, or never take it, so the upload sends that.
	send, large := http1.SendRequest, len(x.Request.Body) > http1.MaxHead
	if large {
		send = http1.SendRequestHead
	}
	framing, written, writeErr := send(conn.Conn, &x.Request, hop)
	t.sent = t.sent || written > 0
	if writeErr != nil && (written == 0 || errors.Is(writeErr, os.ErrDeadlineExceeded)) {
		return writeErr
	}
	if writeErr == nil && (large || x.Request.Stream != nil) {
		t.upload.start(framing, large)
	}
	// Even after a failed write: the upstream may have answered before it closed.
	if err := t.readHead(x, hop.Upgrade); err != nil {
		return err
	}
	t.facts.Close = t.facts.Close || writeErr != nil
	if t.status == http.StatusRequestTimeout && t.facts.Close && conn.Reused && replayable(&x.Request) {
		return errStale
	}
	return t.startBody(&x.Response)
}

// readHead reads up to the final head, and passes the interim ones on.
func (t *trip) readHead(x *chain.Exchange, upgrading bool) error {
	for interim := 0; interim <= maxInterim; {
		head, err := t.in.Head()
		if head == nil && err == nil {
			if err = t.in.Fill(); errors.Is(err, io.EOF) {
				err = errHungUp
			}
		}
		if err != nil {
			return err
		} else if head == nil {
			continue
		}
		x.Response.Clear()
		if t.facts, err = http1.ParseResponse(head, &x.Response, upgrading); err != nil {
			return err
		}
		switch status := x.Response.Status; {
		case status == http.StatusSwitchingProtocols && !t.facts.Upgrade:
			return errors.New("it switched protocols without being asked, or without saying to which")
		case status == http.StatusSwitchingProtocols || status >= http.StatusOK:
			t.status = status
			return nil
		}
		t.flight.caller.sendInterim(&x.Response)
		interim++
	}
	return fmt.Errorf("it sent more than %d interim replies", maxInterim)
}

func (t *trip) startBody(r *chain.Response) error {
	facts := t.facts
	if string(t.flight.x.Request.Method) == http.MethodHead || !hasBody(t.status) {
		facts.Length, facts.Chunked = 0, false
	} else if !facts.Chunked && facts.Length < 0 {
		t.facts.Close = true
	}
	if t.service.Size() > 1 {
		if err := t.awaitSmallReply(&t.flight.x, facts); err != nil {
			return err
		}
	}
	t.body.Start(&t.in, facts, &r.Trailer)
	var err error
	if r.Body, err = t.body.AtHand(); err != nil {
		return err
	}
	if r.Length = t.facts.Length; !t.body.Done() {
		r.Stream = &t.body
	} else if !t.upload.running && t.status != http.StatusSwitchingProtocols {
		t.release() // the sooner, the fewer connections it takes
	}
	return nil
}

func hasBody(status int) bool {
	return status >= http.StatusOK && status != http.StatusNoContent && status != http.StatusNotModified
}

func (t *trip) Read(p []byte) (int, error) {
	return t.await(func() (int, error) { return t.conn.Read(p) })
}

// await reads from the upstream. While that is silent, it watches the client and the clock. The
// head has the route's timeout in all, from the end of the upload; a body has the stall timeout
// for each piece.
func (t *trip) await(read func() (int, error)) (int, error) {
	client := t.flight.caller
	now, limit := time.Since(t.flight.x.Start), t.timeout
	if t.status != 0 {
		t.waitFrom, limit = now, t.flight.snapshot.config.Upstream.StallTimeout
	} else if !t.heard {
		t.waitFrom = now
	}
	for {
		if t.upload.running {
			t.waitFrom = max(t.waitFrom, t.upload.lastMoved(now))
		}
		left := limit - (now - t.waitFrom)
		if t.status == 0 {
			left = t.bounded(left)
		}
		if left <= 1 {
			return 0, errSilent
		}
		t.conn.SetReadPatience(min(left, watchInterval))
		n, err := read()
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.heard = t.heard || n > 0
			return n, err
		}
		now = time.Since(t.flight.x.Start)
		client.allowBody() // this upstream does not answer Expect
		if left >= watchInterval && client.gone() {
			return 0, errClientGone
		}
	}
}

// release ends the use of a connection whose reply is complete.
func (t *trip) release() {
	if t.facts.Close || len(t.in.Buffered()) > 0 {
		t.conn.Discard()
	} else {
		t.conn.Release()
	}
	t.conn = nil
}

// hangUp drops the connection in whatever state it is. It returns the client's fault, if that is
// what ended the upload.
func (t *trip) hangUp() error {
	clientErr := t.upload.stop()
	if t.conn != nil {
		t.conn.Discard()
		t.conn = nil
	}
	t.in.Release()
	return clientErr
}

// end frees what the trip holds, once the reply has been sent.
func (t *trip) end() {
	if t.conn != nil && t.body.Done() && t.status >= http.StatusOK && t.upload.complete() {
		t.release()
	}
	t.reset()
	t.choice.Reset()
}

// leaveService ends the request's share in the service's load.
func (t *trip) leaveService() {
	if t.lease.End(); t.gate != nil {
		t.gate.Leave()
		t.gate = nil
	}
}

func (t *trip) reset() {
	_ = t.hangUp()
	t.leaveService()
	t.choice.Retry()
	t.service, t.status, t.sent, t.choice.Key, t.choice.Prefer = nil, 0, false, nil, nil
}
