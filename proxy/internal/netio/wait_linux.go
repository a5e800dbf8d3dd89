package netio

import (
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// again is the result of an operation that did nothing. Results are as io_uring gives them: a byte
// count, or a negated error number.
const again = -int(unix.EAGAIN)

// epoch is the origin of deadlines, which are kept as readings of the monotonic clock.
var epoch = time.Now()

// direction is the reading or the writing half of a socket. All but turn is under the socket's mu.
type direction struct {
	turn    sync.Mutex // one caller at a time
	woken   sync.Cond
	waiting bool
	offer   []byte // the waiter's buffer, for the shard to fill or send
	result  int

	deadline time.Duration // since epoch; 0 is none
	timer    *time.Timer
	timerAt  time.Duration // when timer fires; 0 if it does not
}

// usable returns the error that an operation must end with, if any.
func (s *socket) usable(d *direction) error {
	switch {
	case s.closed:
		return net.ErrClosed
	case d.deadline != 0 && d.deadline <= time.Since(epoch):
		return os.ErrDeadlineExceeded
	}
	return nil
}

// wait parks the caller until something happens in this direction. If the shard took the offer, it
// returns the result; else again, and the caller looks at what has changed.
func (s *socket) wait(d *direction, offer []byte) int {
	d.waiting, d.offer, d.result = true, offer, again
	s.arm(d)
	d.woken.Wait()
	return d.result
}

// wake ends a wait and withdraws its offer.
func (s *socket) wake(d *direction) {
	if d.waiting {
		d.waiting, d.offer = false, nil
		d.woken.Signal()
	} else if s.resume != nil && d == &s.in {
		go s.resume()
		s.resume = nil
	}
}

func (s *socket) awaited(d *direction) bool { return d.waiting || (s.resume != nil && d == &s.in) }

// arm sees to it that the timer fires by the deadline. A timer that fires early is left alone and
// set again then, so a busy connection, whose deadline moves with every request, seldom touches it.
func (s *socket) arm(d *direction) {
	if d.deadline == 0 || (d.timerAt != 0 && d.timerAt <= d.deadline) {
		return
	}
	d.timerAt = d.deadline
	left := d.deadline - time.Since(epoch)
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
