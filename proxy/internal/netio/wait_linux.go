package netio

import (
	"cmp"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// again is the result of an operation that did nothing. Results are as io_uring gives them: a byte
// count, or a negated error number.
const again = -int(unix.EAGAIN)

// errTimedOut is a timeout like any other to callers.
var errTimedOut = &net.OpError{Op: "wait", Err: os.ErrDeadlineExceeded}

// epoch is the origin of deadlines, which are kept as readings of the monotonic clock.
var epoch = time.Now()

// direction is the reading or the writing half of a socket. All but timeout is under the socket's mu.
type direction struct {
	changed sync.Cond
	busy    bool // a call is in progress; others wait for their turn
	waiting bool
	offer   []byte // the waiter's buffer, for the shard to fill or send
	result  int

	unreported int64 // bytes of traffic

	timeout atomic.Int64
	// These are since epoch, and 0 for none.
	deadline  time.Duration
	timeoutAt time.Duration // when the call in progress has waited for its timeout
	timer     *time.Timer
	timerAt   time.Duration // when timer fires; 0 if it does not
}

// begin locks the socket for one call in this direction, and end unlocks it.
func (s *socket) begin(d *direction) {
	s.mu.Lock()
	for d.busy {
		d.changed.Wait()
	}
	d.busy = true
}

func (s *socket) end(d *direction) {
	d.busy = false
	d.changed.Broadcast()
	s.mu.Unlock()
}

// usable returns the error that an operation must end with, if any.
func (s *socket) usable(d *direction) error {
	switch {
	case s.closed:
		return net.ErrClosed
	case d.deadline != 0 && d.deadline <= time.Since(epoch):
		return os.ErrDeadlineExceeded
	case d.timeoutAt != 0 && d.timeoutAt <= time.Since(epoch):
		return errTimedOut
	}
	return nil
}

// wait parks the caller until something happens in this direction. If the shard took the offer, it
// returns the result; else again, and the caller looks at what has changed.
func (s *socket) wait(d *direction, offer []byte) int {
	d.waiting, d.offer, d.result = true, offer, again
	if timeout := d.timeout.Load(); timeout != 0 && d.timeoutAt == 0 {
		d.timeoutAt = time.Since(epoch) + time.Duration(timeout)
	}
	s.arm(d)
	for d.waiting {
		d.changed.Wait()
	}
	return d.result
}

// wake ends a wait and withdraws its offer.
func (s *socket) wake(d *direction) {
	if d.waiting {
		d.waiting, d.offer = false, nil
		d.changed.Broadcast()
	} else if s.resume != nil && d == &s.in {
		s.shard.workers.run(s.resume)
		s.resume = nil
	}
}

func (s *socket) awaited(d *direction) bool { return d.waiting || (s.resume != nil && d == &s.in) }

// arm sees to it that the timer fires by the deadline. A timer that fires early is left alone and
// set again then, so a busy connection, whose deadline moves with every request, seldom touches it.
func (s *socket) arm(d *direction) {
	due := min(cmp.Or(d.deadline, d.timeoutAt), cmp.Or(d.timeoutAt, d.deadline))
	if due == 0 || (d.timerAt != 0 && d.timerAt <= due) {
		return
	}
	d.timerAt = due
	left := due - time.Since(epoch)
	if d.timer == nil {
		d.timer = time.AfterFunc(left, func() { s.expire(d) })
	} else {
		d.timer.Reset(left)
	}
}

func (d *direction) disarm() {
	if d.timer != nil {
		d.timer.Stop()
	}
}

func (s *socket) expire(d *direction) {
	s.mu.Lock()
	defer s.mu.Unlock()
	d.timerAt = 0
	s.enforceDeadline(d)
}

func (s *socket) enforceDeadline(d *direction) {
	switch {
	case !s.awaited(d):
	case s.usable(d) != nil:
		s.wake(d)
	default:
		s.arm(d)
	}
}

func (s *socket) setDeadline(d *direction, t time.Time) error {
	var deadline time.Duration
	if !t.IsZero() {
		deadline = max(t.Sub(epoch), 1)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	d.deadline = deadline
	s.enforceDeadline(d)
	return nil
}

func (s *socket) SetReadDeadline(t time.Time) error  { return s.setDeadline(&s.in, t) }
func (s *socket) SetWriteDeadline(t time.Time) error { return s.setDeadline(&s.out, t) }

func (s *socket) SetDeadline(t time.Time) error {
	if err := s.SetReadDeadline(t); err != nil {
		return err
	}
	return s.SetWriteDeadline(t)
}

func (s *socket) SetReadTimeout(limit time.Duration)  { s.in.setTimeout(limit) }
func (s *socket) SetWriteTimeout(limit time.Duration) { s.out.setTimeout(limit / timeoutParts) }

func (d *direction) setTimeout(limit time.Duration) {
	if d.timeout.Load() != int64(limit) { // it seldom changes, and a store costs more
		d.timeout.Store(int64(limit))
	}
}
