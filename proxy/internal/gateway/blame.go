package gateway

import (
	"errors"
	"net"
	"syscall"
	"time"

	"sluice/chain"
)

// An upstream has timeouts of its own, and drops a connection that a client holds up. After the
// client has delayed an exchange for this long, a broken connection is not the instance's failure.
const (
	slowUpload = 100 * time.Millisecond
	slowReader = 500 * time.Millisecond
)

// stuckUpload is how long an instance may leave a body unread before it is probed.
const stuckUpload = 2 * time.Second

// attributed is the cause of a failure whose status would mislead a circuit breaker.
type attributed struct {
	error
	upstream bool
}

func (a attributed) Unwrap() error { return a.error }

// UpstreamAtFault is what a circuit breaker asks.
func (a attributed) UpstreamAtFault() bool { return a.upstream }

// upstreamAtFault is false of a failure that the client or the gateway has caused.
func upstreamAtFault(err error) bool {
	if cause, known := errors.AsType[attributed](err); known {
		return cause.upstream
	}
	return !clientHasGone(err) && !errors.Is(err, chain.ErrNoMemory)
}

func clientHasGone(err error) bool {
	failure, known := errors.AsType[*chain.Failure](err)
	return known && failure.Status == statusClientGone
}

// callState is what a request's circuit breakers need to know. It spans all of its attempts.
type callState struct {
	watched    bool          // by a breaker
	held       bool          // by a filter, for a retry or a fallback
	clientWait time.Duration // in all

	// While a filter behind the breaker may be buffering the body: since when, and from which length.
	bufferingFrom time.Time
	buffered      int
}

// bodyWatcher is a breaker that waits for the end of the response's body.
type bodyWatcher struct {
	ended func(token uint64, cut bool)
	token uint64
}

// BeginCall tells that a circuit breaker is counting what follows.
func (f *flight) BeginCall() {
	t, request := &f.trip, &f.x.Request
	t.creditBuffering()
	t.call.watched = true
	if request.Stream != nil {
		t.call.bufferingFrom, t.call.buffered = time.Now(), len(request.Body)
	}
}

// ClientWait is how long the request has waited for its client. Exchange.Deadline has moved by as much.
func (f *flight) ClientWait() time.Duration {
	f.trip.creditBuffering()
	return f.trip.call.clientWait
}

// AfterBody calls ended with the token once the upstream's body is over, and tells whether the
// upstream cut it. If no body is under way, it only returns false.
func (f *flight) AfterBody(ended func(token uint64, cut bool), token uint64) bool {
	t := &f.trip
	if t.streaming {
		t.watchers = append(t.watchers, bodyWatcher{ended, token})
	}
	return t.streaming
}

// credit takes time that was spent waiting for the client off the upstream's clock.
func (t *trip) credit(wait time.Duration) {
	t.call.clientWait += wait
	if x := &t.flight.x; !x.Deadline.IsZero() {
		x.Deadline = x.Deadline.Add(wait)
	}
}

// creditBuffering credits the time since BeginCall, if a filter has read from the body in it.
func (t *trip) creditBuffering() {
	call, request := &t.call, &t.flight.x.Request
	if call.bufferingFrom.IsZero() {
		return
	}
	if request.Stream == nil || len(request.Body) != call.buffered {
		t.credit(time.Since(call.bufferingFrom))
	}
	call.bufferingFrom = time.Time{}
}

// creditUpload credits what the upload has waited since the last call.
func (t *trip) creditUpload() {
	waited := t.upload.clientWait()
	t.credit(waited - t.uploadWait)
	t.uploadWait = waited
}

// creditWrite credits the time since a write to the client began, which blocks if the client does
// not read. It returns the present time. Both count from the exchange's start.
func (t *trip) creditWrite(began time.Duration) time.Duration {
	now := time.Since(t.flight.x.Start)
	t.waitFrom += now - began
	t.credit(now - began)
	return now
}

// heldUpByClient reports that the attempt's connection may have broken because the client was slow.
// The upload must have been stopped.
func (t *trip) heldUpByClient() bool {
	return t.readerWait >= slowReader || (t.uploadWait >= slowUpload && t.upload.writeErr != nil)
}

// clientLeft looks after the client, which has waited that long for the instance.
func (t *trip) clientLeft(waited time.Duration) bool {
	client := t.flight.caller
	gone := client.gone()
	// A body without a length may be a stream, which is silent for as long as it likes.
	instanceOwes := (t.status == 0 || t.facts.Length > 0) && !t.upload.awaitsClient()
	switch {
	case !instanceOwes:
	case gone || client.hungUp(): // it takes another look to be sure of a close, so this is the first sign
		t.noteGaveUp(waited)
	case t.upload.running && waited >= stuckUpload && !t.probed: // the client's close lies behind its unread body
		t.probed = true
		t.suspectInstance(0)
	}
	return gone
}

func (t *trip) noteGaveUp(waited time.Duration) {
	first := t.gaveUpAfter == 0
	t.gaveUpAfter = max(waited, 1)
	if first {
		t.suspectInstance(waited)
	}
}

func (t *trip) suspectInstance(waited time.Duration) {
	canEject := t.service.Size() > 1 && t.service.Policy.EjectAfter > 0
	if !canEject && !t.call.watched {
		return
	}
	log, host := t.flight.gateway.trouble, t.lease.Host()
	t.lease.Suspect(waited, func(cause string) { log.warn("an instance is ejected", "instance", host, "cause", cause) })
}

// gaveUpOnFrozen reports whether a breaker is to count the client's leaving as a failure.
func (t *trip) gaveUpOnFrozen() bool {
	return t.call.watched && t.gaveUpAfter != 0 && t.lease.Frozen(t.gaveUpAfter)
}

// abandonment is the failure of a request whose client left before the response.
func (t *trip) abandonment() error {
	if t.gaveUpOnFrozen() {
		return errGaveUpOnFrozen
	}
	return errClientGone
}

func (t *trip) blameInstance() {
	if t.lease.Failed() && t.service.Size() > 1 {
		t.flight.gateway.trouble.warn("an instance is ejected", "instance", t.lease.Host(), "failures", t.service.Policy.EjectAfter)
	}
}

// outOfDescriptors is true of a failure to connect that is the gateway's own.
func outOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// endBody gives the instance and the breakers the outcome of a body that was streamed.
func (t *trip) endBody(cut bool) {
	switch {
	case cut:
		t.blameInstance()
	case t.gaveUpAfter != 0 && !t.body.Done():
		cut = t.gaveUpOnFrozen()
	default:
		t.lease.Completed()
	}
	t.notifyWatchers(cut)
}

func (t *trip) notifyWatchers(cut bool) {
	for _, watcher := range t.watchers {
		watcher.ended(watcher.token, cut)
	}
	clear(t.watchers)
	t.watchers, t.streaming = t.watchers[:0], false
}

// dropBody ends a body that has not been read to its end, and with it the connection.
func (t *trip) dropBody() {
	_, readErr := t.body.AtHand() // for the error that ended the reading, if any
	clientErr := t.hangUp()
	broke := readErr != nil && !errors.Is(readErr, errClientGone) && !errors.Is(readErr, net.ErrClosed)
	t.endBody(broke && clientErr == nil && !t.heldUpByClient())
}
