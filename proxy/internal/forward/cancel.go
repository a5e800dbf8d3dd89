package forward

import (
	"sync"
	"sync/atomic"

	"sluice/proxy/internal/transport"
)

// cancellation lets another goroutine end the attempt in progress.
type cancellation struct {
	cancelled atomic.Bool

	cancelMu   sync.Mutex
	cancelable transport.Stream // It is nil unless a stream is open.
}

// Cancel ends the upstream's work at once, for a client that has left or whose body is lost. It is for
// multiplexed connections, which hear of that while the call waits. It must not overlap with End.
func (c *Call) Cancel() {
	c.cancelMu.Lock()
	defer c.cancelMu.Unlock()
	c.cancelled.Store(true)
	if c.cancelable != nil {
		c.cancelable.Cancel()
	}
}

// setOpen comes before a stream is released, so that Cancel never ends another request's connection.
func (c *Call) setOpen(open bool) {
	changed := open != c.open
	c.open = open
	if !changed || !c.Conn.Multiplexed {
		return
	}
	c.cancelMu.Lock()
	defer c.cancelMu.Unlock()
	c.cancelable = nil
	if open {
		c.cancelable = c.stream
	}
	if open && c.cancelled.Load() {
		c.stream.Cancel()
	}
}
