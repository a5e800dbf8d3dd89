package forward

import "time"

// credit takes time that was spent waiting for the client off the upstream's clock.
func (c *Call) credit(wait time.Duration) {
	c.breaker.clientWait += wait
	if !c.x.Deadline.IsZero() {
		c.x.Deadline = c.x.Deadline.Add(wait)
	}
}

// creditBuffering credits the time since BeginCall, if a filter has read from the body in it.
func (c *Call) creditBuffering() {
	breaker, request := &c.breaker, &c.x.Request
	if breaker.bufferingFrom.IsZero() {
		return
	}
	if request.Stream == nil || len(request.Body) != breaker.buffered {
		c.credit(time.Since(breaker.bufferingFrom))
	}
	breaker.bufferingFrom = time.Time{}
}

// creditUpload credits what the upload has waited since the last call.
func (c *Call) creditUpload() {
	waited := c.upload.clientWait()
	c.credit(waited - c.uploadWait)
	c.uploadWait = waited
}

// creditWrite credits the time since a write to the client began, which blocks if the client does
// not read. It returns the present time. Both count from the exchange's start.
func (c *Call) creditWrite(began time.Duration) time.Duration {
	now := c.elapsed()
	c.waitFrom += now - began
	c.credit(now - began)
	return now
}
