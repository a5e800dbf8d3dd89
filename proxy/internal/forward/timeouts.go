package forward

import (
	"cmp"
	"time"

	"sluice/conf"
)

// Timeouts are a route's limits on the waits for an upstream. Zero means that it sets none.
type Timeouts struct{ Response, Connect time.Duration }

// Shortest combines those of two routes that a request passes.
func (t Timeouts) Shortest(other Timeouts) Timeouts {
	return Timeouts{shorterLimit(t.Response, other.Response), shorterLimit(t.Connect, other.Connect)}
}

func shorterLimit(a, b time.Duration) time.Duration {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}

func (t Timeouts) withDefaults(global *conf.Upstream) Timeouts {
	return Timeouts{cmp.Or(t.Response, global.Timeout), cmp.Or(t.Connect, global.ConnectTimeout)}
}

// leastWait stands for no time at all, since a wait of zero has no limit.
const leastWait = time.Nanosecond

// bounded cuts a wait to what is left until the exchange's deadline.
func (c *Call) bounded(wait time.Duration) time.Duration {
	if deadline := c.x.Deadline; !deadline.IsZero() {
		return max(min(wait, time.Until(deadline)), leastWait)
	}
	return wait
}

// lostMuchTime reports that a queue, a filter or an earlier attempt has taken a fifth of the time until the deadline.
func (c *Call) lostMuchTime() bool {
	if c.x.Deadline.IsZero() {
		return false
	}
	lost := c.elapsed() - c.breaker.clientWait - c.breaker.began
	return 4*lost >= time.Until(c.x.Deadline)
}

func (c *Call) deadlinePassed() bool {
	return !c.x.Deadline.IsZero() && time.Until(c.x.Deadline) <= 0
}
