package listener

import "time"

// RequestEnded starts the wait for the next request.
func (c *Conn) RequestEnded(at time.Time, idleTimeout time.Duration) {
	c.idleSince = at
	c.idleTimeout = idleTimeout
	c.used = true
}

// IdleSince is when the present wait for a request began.
func (c *Conn) IdleSince() time.Time { return c.idleSince }

// IdleTimeout is how long that wait may last.
func (c *Conn) IdleTimeout() time.Duration { return c.idleTimeout }

// IdleExpired reports that the wait is over, by its timeout or by a drain.
func (c *Conn) IdleExpired() bool {
	return (c.Draining() && c.DrainGrace() <= 0) || time.Since(c.idleSince) >= c.idleTimeout
}

// Draining reports that the connection is to end after the requests in progress.
func (c *Conn) Draining() bool { return c.server.Draining() }

// DrainGrace is how much longer a drain waits for the connection's first request.
func (c *Conn) DrainGrace() time.Duration {
	if c.used {
		return 0
	}
	return min(FirstRequestGrace, c.idleTimeout) - time.Since(c.idleSince)
}

// idleDeadline is until when a parked connection may begin a request.
func (c *Conn) idleDeadline() time.Time {
	if c.Draining() {
		return time.Now().Add(max(DrainWait, c.DrainGrace()))
	}
	return c.idleSince.Add(c.idleTimeout)
}
