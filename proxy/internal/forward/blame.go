package forward

import (
	"errors"
	"net"
	"syscall"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/upstream"
)

// An upstream has timeouts of its own, and drops a connection that a client holds up. After the
// client has delayed an exchange for this long, a broken connection is not the instance's failure.
const (
	SlowUpload = 100 * time.Millisecond
	SlowReader = 500 * time.Millisecond
)

// stuckUpload is how long an instance may leave a body unread before it is probed.
const stuckUpload = 2 * time.Second

// ErrGaveUpOnFrozen is a 499 that counts for a breaker.
var ErrGaveUpOnFrozen = chain.Fail(downstream.StatusClientGone, attributed{errors.New("the client left, and the upstream answers nothing"), true})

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
	return !downstream.IsGone(err) && !errors.Is(err, chain.ErrNoMemory)
}

// heldUpByClient reports that the attempt's connection may have broken because the client was slow.
// The upload must have been stopped.
func (c *Call) heldUpByClient() bool {
	return c.readerWait >= SlowReader || (c.uploadWait >= SlowUpload && c.upload.writeErr != nil)
}

// clientLeft checks the client, which has waited that long for the instance.
func (c *Call) clientLeft(waited time.Duration) bool {
	gone := c.Client.Gone()
	// A body without a length may be a stream, which is silent for as long as it likes.
	instanceOwes := (c.status == 0 || c.stream.State().DeclaredLength > 0) && !c.upload.awaitsClient()
	switch {
	case !instanceOwes:
	case gone || c.Client.HungUp(): // it takes another look to be sure of a close, so this is the first sign
		c.noteGaveUp(waited)
	case c.upload.running && waited >= stuckUpload && !c.probed: // the client's close lies behind its unread body
		c.probed = true
		c.suspectInstance(0)
	}
	return gone
}

func (c *Call) noteGaveUp(waited time.Duration) {
	first := c.gaveUpAfter == 0
	c.gaveUpAfter = max(waited, 1)
	if first {
		c.suspectInstance(waited)
	}
}

func (c *Call) suspectInstance(waited time.Duration) {
	canEject := c.service.Size() > 1 && c.service.Policy.EjectAfter > 0
	if !canEject && !c.breaker.watched {
		return
	}
	log, host := c.forwarder.Log, c.lease.Host()
	c.lease.Suspect(waited, func(cause string) { log.Warn("an instance is ejected", "instance", host, "cause", cause) })
}

// gaveUpOnFrozen reports whether a breaker is to count the client's leaving as a failure.
func (c *Call) gaveUpOnFrozen() bool {
	return c.breaker.watched && c.gaveUpAfter != 0 && c.lease.Frozen(c.gaveUpAfter)
}

// abandonment is the failure of a request whose client left before the response.
func (c *Call) abandonment() error {
	if c.gaveUpOnFrozen() {
		return ErrGaveUpOnFrozen
	}
	if c.cancelled.Load() {
		return c.Client.CancelCause()
	}
	return downstream.ErrClientGone
}

// blameAttempt only suspects an instance that has missed a deadline for which it had too little time.
// Unlike a client's patience, that deadline is the operator's, so the wait counts as long however short it was.
func (c *Call) blameAttempt() {
	if c.startsLate && c.deadlinePassed() {
		c.suspectInstance(upstream.LongWait)
		return
	}
	c.blameInstance()
}

func (c *Call) blameInstance() {
	if c.lease.Failed() && c.service.Size() > 1 {
		c.forwarder.Log.Warn("an instance is ejected", "instance", c.lease.Host(), "failures", c.service.Policy.EjectAfter)
	}
}

// outOfDescriptors is true of a failure to connect that is the gateway's own.
func outOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// endBody gives the instance and the breakers the outcome of a body that was streamed.
func (c *Call) endBody(cut bool) {
	switch {
	case cut:
		c.blameInstance()
	case c.gaveUpAfter != 0 && !c.stream.State().BodyDone:
		cut = c.gaveUpOnFrozen()
	default:
		c.lease.Completed()
	}
	c.notifyWatchers(cut || (c.isGRPC && c.x.Response.GRPCStatus() == chain.GRPCUnavailable))
}

// dropBody ends a body that has not been read to its end, and with it the connection.
func (c *Call) dropBody() {
	_, readErr := c.stream.TakeBuffered() // for the error that ended the reading, if any
	clientErr := c.closeStream()
	broke := readErr != nil && upstreamAtFault(readErr) && !errors.Is(readErr, net.ErrClosed)
	c.endBody(broke && clientErr == nil && !c.heldUpByClient())
}
