package gateway

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/upstream"
)

const (
	// watchInterval is how often the client is looked after while the upstream is silent.
	watchInterval = 500 * time.Millisecond
	// minReadWait keeps a nearly spent deadline, which stands still for a slow upload, from causing a busy loop.
	minReadWait = 5 * time.Millisecond
	// maxInterim is the most 1xx replies before the final one.
	maxInterim = 100
)

// trip is a request's round trip to an upstream.
type trip struct {
	flight  *flight
	session *session // nil in a dry run
	in      http1.Reader
	upload  upload
	// These are made once, since making them for each request would allocate.
	abandoned          func() bool
	abandonedHandshake func(time.Duration) bool

	// These are the exchange's, except in a late failover.
	request  *chain.Request
	response *chain.Response

	endpoint *conf.Endpoint
	service  *upstream.Service
	gate     *upstream.Gate // while it has a place there
	choice   upstream.Choice
	lease    upstream.Lease

	conn       *upstream.Conn
	facts      headers.Facts // of the reply
	body       http1.Body
	late       lateFailover
	had        repeats
	sent       bool
	wasPrivate bool // an attempt has used a connection that a user signs in on
	limits     timeouts
	streaming  bool // the body's outcome is open
	watchers   []bodyWatcher
	call       callState
	attemptState
}

// attemptState starts anew with each attempt. Its points in time count from the exchange's start.
type attemptState struct {
	status   int  // the upstream's final one, whatever filters make of it; 0 before it came
	heard    bool // a byte of a reply has come
	waitFrom time.Duration

	uploadWait  time.Duration // for the client, as far as it has been credited
	readerWait  time.Duration // between reads of the body, while the client took what had come
	lastRead    time.Duration
	gaveUpAfter time.Duration // 0 unless the client hung up while it was the instance's turn
	probed      bool          // for an upload that it did not read
}

var (
	errStale  = errors.New("it timed the connection out as the request arrived")
	errHungUp = errors.New("it closed the connection without a whole reply")
	errSilent = fmt.Errorf("it was silent for too long: %w", os.ErrDeadlineExceeded)
)

func (t *trip) init(f *flight) {
	t.flight, t.in.Source = f, t
	t.request, t.response = &f.x.Request, &f.x.Response
	t.abandoned = func() bool { return f.caller.gone() }
	t.abandonedHandshake = t.clientLeft
	t.upload.init(t)
}

// hop is the gateway's part in the head that goes to an instance.
func (f *flight) hop(host string) headers.Hop {
	settings := &f.snapshot.config.Server
	hop := headers.Hop{Host: host, Upgrade: f.client.facts.Upgrade && f.trip.request.Header.Has("Upgrade")}
	if settings.XForwarded {
		hop.Client, hop.TLS, hop.Omit = f.x.Peer.Addr(), f.x.TLS != nil, settings.XForwardedOmit
	}
	return hop
}

func (t *trip) attempt(x *chain.Exchange, pool *upstream.Pool, conn *upstream.Conn) error {
	t.conn = conn
	if conn.Private || t.request.Header.SignsIn() {
		conn.Private, t.wasPrivate = true, true
	}
	if !conn.Reused {
		t.flight.gateway.sockets.noteConnection()
	}
	hop := t.flight.hop(pool.Host())
	// The upstream may answer before it has taken a large body, or never take it, so the upload sends that.
	send, large := http1.SendRequest, len(t.request.Body) > http1.MaxHead
	if large {
		send = http1.SendRequestHead
	}
	t.flight.addCDNLoop()
	framing, written, writeErr := send(conn.Conn, t.request, hop)
	t.flight.removeCDNLoop()
	t.sent = t.sent || written > 0
	if writeErr != nil && (written == 0 || errors.Is(writeErr, os.ErrDeadlineExceeded)) {
		return writeErr
	}
	if writeErr == nil && (large || t.request.Stream != nil) {
		t.upload.start(framing, large)
	}
	// Even after a failed write: the upstream may have answered before it closed.
	if err := t.readHead(x, hop.Upgrade); err != nil {
		return err
	}
	t.facts.Close = t.facts.Close || writeErr != nil
	if t.status == http.StatusRequestTimeout && t.facts.Close && conn.Reused && replayable(t.request) {
		return errStale
	}
	if t.late.begun {
		return nil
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
		if err := headers.Reserve(x, head); err != nil {
			return err
		}
		t.response.Clear()
		if t.facts, err = http1.ParseResponse(head, t.response, upgrading); err != nil {
			return err
		}
		switch status := t.response.Status; {
		case status == http.StatusSwitchingProtocols && !t.facts.Upgrade:
			return errors.New("it switched protocols without being asked, or without saying to which")
		case status == http.StatusSwitchingProtocols || status >= http.StatusOK:
			t.status = status
			return nil
		}
		if !t.late.begun { // or the client has had a final head
			before := time.Since(x.Start)
			t.flight.caller.sendInterim(t.response)
			t.creditWrite(before)
		}
		interim++
	}
	return fmt.Errorf("it sent more than %d interim replies", maxInterim)
}

// bodyFraming says how the reply's body ends. If that is with the connection, it notes so.
func (t *trip) bodyFraming() headers.Facts {
	facts := t.facts
	if string(t.request.Method) == http.MethodHead || !hasBody(t.status) {
		facts.Length, facts.Chunked = 0, false
	} else if !facts.Chunked && facts.Length < 0 {
		t.facts.Close = true
	}
	return facts
}

func (t *trip) startBody(r *chain.Response) error {
	facts := t.bodyFraming()
	if t.service.Size() > 1 || t.call.held {
		if err := t.holdResponse(&t.flight.x, facts); err != nil {
			return err
		}
	}
	t.body.Start(&t.in, facts, &r.Trailer)
	var err error
	if r.Body, err = t.body.AtHand(); err != nil {
		return err
	}
	r.Length = t.facts.Length
	if !t.body.Done() {
		r.Stream, t.streaming = &t.body, true
		if t.body.Received == 0 {
			r.Stream = t.lateBody()
		}
		t.lastRead = time.Since(t.flight.x.Start)
		t.lease.Responding(facts.Length < 0)
		return nil
	}
	t.lease.Answered()
	if !t.upload.running && t.status != http.StatusSwitchingProtocols {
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
	now, limit := time.Since(t.flight.x.Start), t.limits.reply
	if t.status != 0 {
		t.waitFrom, limit = now, t.flight.snapshot.config.Upstream.StallTimeout
		t.readerWait += now - t.lastRead
	} else if !t.heard {
		t.waitFrom = now
	}
	for {
		if t.upload.running {
			t.waitFrom = max(t.waitFrom, t.upload.lastMoved(now))
			t.creditUpload()
		}
		left := limit - (now - t.waitFrom)
		if t.status == 0 {
			left = t.bounded(left)
		}
		if left <= 1 {
			return 0, errSilent
		}
		t.conn.SetReadPatience(min(max(left, minReadWait), watchInterval))
		n, err := read()
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.heard = t.heard || n > 0
			if t.status != 0 {
				t.lastRead = time.Since(t.flight.x.Start)
			}
			return n, err
		}
		now = time.Since(t.flight.x.Start)
		client.allowBody() // this upstream does not answer Expect
		if left >= watchInterval && t.clientLeft(now-t.waitFrom) {
			return 0, errClientGone
		}
		now = t.creditWrite(now)
	}
}

// release ends the use of a connection whose reply is complete.
func (t *trip) release() {
	switch {
	case t.facts.Close || len(t.in.Buffered()) > 0:
		t.conn.Discard()
	case t.conn.Private && (!t.sharedClient() || t.status == http.StatusUnauthorized):
		t.session.pinned.put(t.conn)
	default:
		t.conn.Release()
	}
	t.conn = nil
}

// hangUp drops the connection in whatever state it is. It returns the client's fault, if that is
// what ended the upload.
func (t *trip) hangUp() error {
	if t.upload.running {
		t.creditUpload()
	}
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
	if t.streaming && t.body.Done() {
		t.endBody(false) // before the wait for the upload, which is the client's
	}
	if t.conn != nil && t.body.Done() && t.status >= http.StatusOK && t.upload.complete() {
		t.release()
	}
	t.reset()
	t.choice.Reset()
	t.session, t.wasPrivate, t.call = nil, false, callState{}
}

// leaveService ends the request's share in the service's load.
func (t *trip) leaveService() {
	if t.lease.End(); t.gate != nil {
		t.gate.Leave()
		t.gate = nil
	}
}

func (t *trip) reset() {
	if t.streaming {
		t.dropBody()
	}
	_ = t.hangUp()
	t.leaveService()
	t.choice.Retry()
	t.choice.Key, t.choice.Prefer = nil, nil
	t.endpoint, t.service, t.sent, t.had = nil, nil, false, repeats{}
	t.late.reset()
	t.attemptState = attemptState{}
}
