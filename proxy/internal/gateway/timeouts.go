package gateway

import (
	"cmp"
	"time"
)

// timeouts are a route's limits on the waits for an upstream. Zero means that it sets none.
type timeouts struct{ reply, connect time.Duration }

func (t timeouts) shortest(other timeouts) timeouts {
	return timeouts{shorterLimit(t.reply, other.reply), shorterLimit(t.connect, other.connect)}
}

func shorterLimit(a, b time.Duration) time.Duration {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}

// timeouts returns the shortest that any route on the request's way sets, or else the global ones.
func (f *flight) timeouts() timeouts {
	own, global := f.inherited.shortest(f.route.timeouts), &f.snapshot.config.Upstream
	return timeouts{cmp.Or(own.reply, global.Timeout), cmp.Or(own.connect, global.ConnectTimeout)}
}
