package gateway

import (
	"errors"
	"fmt"
	"io"
	"net"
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
	// maxConnects is how many instances are tried when connecting fails.
	maxConnects = 3
	// maxInterim is the most 1xx replies before the final one.
	maxInterim = 100
)

// trip is a request's round trip to an upstream.
type trip struct {
	flight    *flight
	abandoned func() bool
	in        http1.Reader
	upload    upload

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
	errNoInstance = chain.Fail(http.StatusServiceUnavailable, errors.New("the service has no instance"))
	errStale      = errors.New("it timed the connection out as the request arrived")
	errHungUp     = errors.New("it closed the connection without a whole reply")
	errSilent     = fmt.Errorf("it was silent for too long: %w", os.ErrDeadlineExceeded)
)

func (t *trip) init(f *flight) {
	t.flight, t.abandoned, t.in.Source = f, f.client.gone, t
	t.upload.init(t)
}

// forward sends the request, and leaves the reply's head and the start of its body in the exchange.
func (t *trip) forward(x *chain.Exchange, service *upstream.Service) error {
	x.Request.Sent, t.timeout = true, t.flight.route.timeout
	if len(service.Pools) == 0 {
		return errNoInstance
	}
	settings := &t.flight.snapshot.config.Upstream
	wait := upstream.Wait{Connect: settings.ConnectTimeout, Stall: settings.StallTimeout, Abandoned: t.abandoned}
	turn, connects, repeated := service.Next(), 0, false
	for {
		pool := service.Pools[(turn+connects)%len(service.Pools)]
		conn, err := pool.Get(x.Shard, wait)
		if err != nil {
			if connects++; connects < min(maxConnects, len(service.Pools)) && !t.flight.client.gone() {
				continue
			}
			return t.failure(pool, err)
		}
		if err = t.attempt(x, pool, conn); err == nil {
			return nil
		}
		repeat := !repeated && t.mayRepeat(x, err)
		if clientErr := t.hangUp(); clientErr != nil {
			err = clientErr
		}
		if !repeat {
			return t.failure(pool, err)
		}
		repeated = true
		pool.DropIdle(x.Shard) // whatever ended this connection has likely ended the older ones
	}
}

// mayRepeat reports whether the request can be sent again, on a new connection. That is for the
// case that the upstream closed a pooled connection just as it was taken. If the request may have
// arrived, its method must be idempotent and all of its body at hand.
func (t *trip) mayRepeat(x *chain.Exchange, err error) bool {
	if !t.conn.Reused || t.upload.running || errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, errClientGone) {
		return false
	}
	return !t.sent || ((!t.heard || errors.Is(err, errStale)) && replayable(&x.Request))
}

func replayable(r *chain.Request) bool {
	switch string(r.Method) {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return r.Stream == nil
	}
	return false
}

func (t *trip) failure(pool *upstream.Pool, err error) error {
	failure := &chain.Failure{Status: http.StatusBadGateway, Cause: fmt.Errorf("upstream %s: %w", pool.Host(), err), Sent: t.sent}
	if known, ok := errors.AsType[*chain.Failure](err); ok {
		failure.Status, failure.Cause = known.Status, known.Cause
	} else if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		failure.Status = http.StatusGatewayTimeout
	}
	return failure
}

func (t *trip) attempt(x *chain.Exchange, pool *upstream.Pool, conn *upstream.Conn) error {
	f := t.flight
	t.conn, t.heard, t.status = conn, false, 0
	hop := http1.Hop{Host: pool.Host(), Upgrade: f.client.facts.Upgrade && x.Request.Header.Has("Upgrade")}
	if f.snapshot.config.Server.XForwarded {
		hop.Client = x.Peer.Addr()
	}
	framing, written, writeErr := http1.SendRequest(conn.Conn, &x.Request, hop)
	t.sent = t.sent || written > 0
	if writeErr != nil && (written == 0 || errors.Is(writeErr, os.ErrDeadlineExceeded)) {
		return writeErr
	}
	if writeErr == nil && x.Request.Stream != nil {
		t.upload.start(framing)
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
		t.flight.sendInterim()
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
	client := &t.flight.client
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
		if left <= 0 {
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
}

func (t *trip) reset() {
	_ = t.hangUp()
	t.status, t.sent = 0, false
}
