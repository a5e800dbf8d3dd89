package resilience

import (
	"errors"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"sluice/chain"
)

// callObserver is the gateway's endpoint, which knows more of a call than its response shows.
type callObserver interface {
	// BeginCall tells that a breaker is counting what follows, and has set its deadline.
	BeginCall()
	// ClientWait is how long the request has waited for its client. Exchange.Deadline has moved by as much.
	ClientWait() time.Duration
	// AfterBody calls ended with the token once the upstream's body is over. If no body is under
	// way, it only returns false.
	AfterBody(ended func(token uint64, cut bool), token uint64) bool
}

// unobserved stands in for an endpoint that tells nothing.
type unobserved struct{}

func (unobserved) BeginCall()                                {}
func (unobserved) ClientWait() time.Duration                 { return 0 }
func (unobserved) AfterBody(func(uint64, bool), uint64) bool { return false }

func observerOf(next chain.Next) callObserver {
	if observer, ok := next.Endpoint().(callObserver); ok {
		return observer
	}
	return unobserved{}
}

// attributed is a cause that says whose fault a failure is, where its status would mislead.
type attributed interface {
	error
	UpstreamAtFault() bool
}

// counts reports whether a failure says something about the upstream. A refusal of the client, its
// leaving, and the gateway's lack of memory do not.
func counts(failure *chain.Failure, next chain.Next) bool {
	if cause, ok := errors.AsType[attributed](failure); ok {
		return cause.UpstreamAtFault()
	}
	if failure.Status == http.StatusNotFound { // a service without an instance may give that
		return next.Culprit() == ""
	}
	return failure.Status >= http.StatusInternalServerError && !errors.Is(failure, chain.ErrNoMemory)
}

// trialBodyWait is how long a trial's outcome waits for the end of its body. A stream or a slow
// reader must not keep the breaker half open.
const trialBodyWait = time.Second

// succeed counts a call that has its response's head. It becomes a failure if the body is cut.
func (c *circuit) succeed(observer callObserver, epoch uint64, start time.Time) {
	if c.breaker.isTrial(epoch) {
		c.succeedOnTrial(observer, epoch, start)
		return
	}
	c.settle(epoch, start, false)
	observer.AfterBody(c.bodyEnded, epoch)
}

func (c *circuit) succeedOnTrial(observer callObserver, epoch uint64, start time.Time) {
	took := time.Since(start)
	var settled atomic.Bool
	ended := func(_ uint64, cut bool) {
		if settled.Swap(true) {
			c.amend(epoch, cut)
		} else {
			c.settle(epoch, time.Now().Add(-took), cut)
		}
	}
	if observer.AfterBody(ended, epoch) {
		time.AfterFunc(trialBodyWait, func() { ended(epoch, false) })
	} else {
		ended(epoch, false)
	}
}

func (c *circuit) settle(epoch uint64, start time.Time, failed bool) {
	if c.breaker.settle(epoch, start, time.Now(), failed) {
		c.logOpening()
	}
}

func (c *circuit) amend(epoch uint64, cut bool) {
	if cut && c.breaker.amend(epoch, time.Now()) {
		c.logOpening()
	}
}

func (c *circuit) logOpening() {
	go slog.Warn("a circuit breaker has opened", "name", c.breaker.Name, "for", c.breaker.waitInOpen)
}
