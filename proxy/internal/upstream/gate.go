package upstream

import (
	"errors"
	"sync/atomic"
	"time"
)

// Gate bounds the requests that a service has under way.
type Gate struct {
	places  chan struct{} // its senders queue in order
	waiting atomic.Int64
	refused *atomic.Uint64
}

// The refusals of a Gate.
var (
	ErrQueueFull = errors.New("the service is at max_requests, and its queue is full")
	ErrQueueSlow = errors.New("the service stayed at max_requests for queue_timeout")
	ErrAbandoned = errors.New("the request was abandoned")
)

// resized returns a gate for the limit, which is g if that fits, and nil for no limit.
func (g *Gate) resized(limit int) *Gate {
	switch {
	case limit == 0:
		return nil
	case g == nil:
		return &Gate{places: make(chan struct{}, limit), refused: new(atomic.Uint64)}
	case cap(g.places) != limit:
		return &Gate{places: make(chan struct{}, limit), refused: g.refused}
	}
	return g
}

// Enter takes a place, which Leave gives back. It waits in a queue of at most that length.
func (g *Gate) Enter(queue int, timeout time.Duration, abandoned func() bool) error {
	select {
	case g.places <- struct{}{}:
		return nil
	default:
	}
	defer g.waiting.Add(-1)
	if g.waiting.Add(1) > int64(queue) {
		g.refused.Add(1)
		return ErrQueueFull
	}
	select {
	case g.places <- struct{}{}:
	case <-time.After(timeout):
		g.refused.Add(1)
		return ErrQueueSlow
	}
	// Asked only now, since leaving the select to ask would lose the place in the queue.
	if abandoned() {
		g.Leave()
		return ErrAbandoned
	}
	return nil
}

func (g *Gate) inUse() bool { return g != nil && len(g.places) > 0 }

// Leave gives a place back.
func (g *Gate) Leave() { <-g.places }

// Figures returns the requests that wait now, and those that were ever refused.
func (g *Gate) Figures() (waiting int64, refused uint64) { return g.waiting.Load(), g.refused.Load() }
