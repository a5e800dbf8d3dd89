package forward

import "time"

// breakerState is what a request's circuit breakers need to know. It spans all of its attempts.
type breakerState struct {
	watched    bool // A breaker is counting.
	held       bool // A filter can send the request again, as a retry or to a fallback.
	clientWait time.Duration
	// The span of the deadline in force. Both count from the exchange's start, less the clientWait.
	began, due time.Duration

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
func (c *Call) BeginCall() {
	request := &c.x.Request
	c.creditBuffering()
	c.breaker.watched = true
	c.noteDeadline()
	if request.Stream != nil {
		c.breaker.bufferingFrom = time.Now()
		c.breaker.buffered = len(request.Body)
	}
}

// noteDeadline keeps the span of an outer breaker whose deadline is the earlier one.
func (c *Call) noteDeadline() {
	breaker, x := &c.breaker, c.x
	if x.Deadline.IsZero() {
		return
	}
	if due := x.Deadline.Sub(x.Start) - breaker.clientWait; due != breaker.due {
		breaker.began = c.elapsed() - breaker.clientWait
		breaker.due = due
	}
}

// ClientWait is how long the request has waited for its client. Exchange.Deadline has moved by as much.
func (c *Call) ClientWait() time.Duration {
	c.creditBuffering()
	return c.breaker.clientWait
}

// AfterBody calls ended with the token once the upstream's body is over, and tells whether the
// upstream cut it. If no body is under way, it only returns false.
func (c *Call) AfterBody(ended func(token uint64, cut bool), token uint64) bool {
	if c.streaming {
		c.watchers = append(c.watchers, bodyWatcher{ended, token})
	}
	return c.streaming
}

func (c *Call) notifyWatchers(cut bool) {
	for _, watcher := range c.watchers {
		watcher.ended(watcher.token, cut)
	}
	clear(c.watchers)
	c.watchers = c.watchers[:0]
	c.streaming = false
}
