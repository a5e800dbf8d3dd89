package gateway

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"sluice/proxy/internal/http1"
)

// upload sends the rest of a request's body, or a large one, on a goroutine of its own, so that the
// upstream can answer meanwhile.
type upload struct {
	trip    *trip
	run     func()
	done    chan struct{}
	running bool // until done has been received
	framing http1.Framing
	atHand  bool // that part of the body has yet to be sent too

	stopped atomic.Bool

	mu      sync.Mutex
	waiting bool          // for the client
	since   time.Duration // when that wait, or the latest write, began
	waited  time.Duration // in the waits that are over

	readErr, writeErr error
}

func (u *upload) init(t *trip) { u.trip, u.run, u.done = t, u.send, make(chan struct{}, 1) }

func (u *upload) start(framing http1.Framing, atHand bool) {
	u.running, u.framing, u.atHand = true, framing, atHand
	u.trip.flight.caller.beginUpload()
	u.waited = 0
	u.awaitClient()
	u.stopped.Store(false)
	go u.run()
}

func (u *upload) send() {
	defer func() {
		if value := recover(); value != nil {
			u.readErr = fmt.Errorf("a filter's request body panicked: %v", value)
		}
		if u.stopped.Load() && u.readErr != nil {
			u.readErr, u.writeErr = nil, u.readErr // no fault of the client's
		} else if u.readErr != nil {
			u.trip.conn.Interrupt()
		}
		u.mark()
		u.done <- struct{}{}
	}()
	u.readErr, u.writeErr = u.sendBody()
}

// uploadPart is the most that is written without a note of progress.
const uploadPart = 256 << 10

func (u *upload) Write(p []byte) (n int, err error) {
	defer u.awaitClient()
	for err == nil && n < len(p) {
		u.mark()
		var written int
		written, err = u.trip.conn.Write(p[n:min(len(p), n+uploadPart)])
		n += written
	}
	return n, err
}

// mark notes progress, after which it is the upstream's turn.
func (u *upload) mark() { u.setWaiting(false) }

func (u *upload) awaitClient() { u.setWaiting(true) }

func (u *upload) setWaiting(waiting bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	now := time.Since(u.trip.flight.x.Start)
	if u.waiting {
		u.waited += now - u.since
	}
	u.waiting, u.since = waiting, now
}

func (u *upload) awaitsClient() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.waiting
}

// clientWait is how long the upload has waited for the client in all.
func (u *upload) clientWait() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.waiting {
		return u.waited + time.Since(u.trip.flight.x.Start) - u.since
	}
	return u.waited
}

// lastMoved returns since when the upstream has kept the upload waiting, or the upload has been
// over. Time spent waiting for the client is not the upstream's. Times are since the exchange's start.
func (u *upload) lastMoved(now time.Duration) time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.waiting {
		return now
	}
	return u.since
}

// complete reports whether all of the body went upstream. If the upstream has accepted the
// request and is still listening, the upload may finish first.
func (u *upload) complete() bool {
	if !u.running {
		return true
	}
	t := u.trip
	client := t.flight.caller
	wanted := t.status < http.StatusMultipleChoices && !t.facts.Close && !client.awaitsContinue()
	for u.running {
		select {
		case <-u.done:
			u.running = false
			continue
		default:
		}
		if !wanted {
			return false
		}
		select {
		case <-u.done:
			u.running = false
		case <-time.After(watchInterval):
			now := time.Since(t.flight.x.Start)
			wanted = !client.hungUp() || now-u.lastMoved(now) < 2*watchInterval
		}
	}
	return u.readErr == nil && u.writeErr == nil
}

// stop ends the upload, and with it the upstream connection. It returns the client's fault, if any.
func (u *upload) stop() error {
	if !u.running {
		return nil
	}
	u.stopped.Store(true)
	u.trip.flight.caller.interrupt()
	u.trip.conn.Interrupt()
	<-u.done
	u.running = false
	u.trip.flight.caller.resume()
	return u.readErr
}
