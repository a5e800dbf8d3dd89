package http2

import (
	"sync"
	"time"
)

// waiter is a condition variable with a deadline, for one goroutine. Its methods need the lock.
type waiter struct {
	wake    chan struct{}
	timer   *time.Timer
	waiting bool
}

func (w *waiter) init() {
	if w.wake == nil {
		w.wake = make(chan struct{}, 1)
	}
}

func (w *waiter) signal() {
	if w.waiting {
		w.notify()
	}
}

func (w *waiter) notify() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// wait may return early. A zero deadline is none.
func (w *waiter) wait(mu *sync.Mutex, deadline time.Time) {
	w.waiting = true
	mu.Unlock()
	if !deadline.IsZero() {
		if w.timer == nil {
			w.timer = time.AfterFunc(time.Until(deadline), w.notify)
		} else {
			w.timer.Reset(time.Until(deadline))
		}
		defer w.timer.Stop()
	}
	<-w.wake
	mu.Lock()
	w.waiting = false
}
