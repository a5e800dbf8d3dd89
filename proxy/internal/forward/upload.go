package forward

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"sluice/proxy/internal/downstream"
)

// upload sends the rest of a request's body, or a large one, on a goroutine of its own, so that the
// upstream can answer meanwhile.
type upload struct {
	call    *Call
	run     func()
	done    chan struct{}
	running bool // It stays set until done has been received.

	stopped atomic.Bool

	mu      sync.Mutex
	waiting bool          // The upload is, for the client.
	since   time.Duration // When that wait, or the latest write, began.
	waited  time.Duration // The sum of the waits that are over.

	readErr, writeErr error
}

func (u *upload) init(c *Call) {
	u.call = c
	u.run = u.send
	u.done = make(chan struct{}, 1)
}

func (u *upload) start() {
	u.running = true
	u.call.Client.BeginUpload()
	u.waited = 0
	u.setWaiting(true)
	u.stopped.Store(false)
	go u.run()
}

func (u *upload) send() {
	defer func() {
		if value := recover(); value != nil {
			u.readErr = fmt.Errorf("a filter's request body panicked: %v", value)
		}
		if u.stopped.Load() && u.readErr != nil {
			u.writeErr = u.readErr // It is no fault of the client's.
			u.readErr = nil
		} else if u.readErr != nil {
			u.call.stream.Cancel()
		}
		u.setWaiting(false)
		u.done <- struct{}{}
	}()
	u.readErr, u.writeErr = u.call.stream.SendBody(u.call.request)
}

// UploadWaits implements transport.Call.
func (c *Call) UploadWaits(forClient bool) { c.upload.setWaiting(forClient) }

func (u *upload) setWaiting(waiting bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	now := u.call.elapsed()
	if u.waiting {
		u.waited += now - u.since
	}
	u.waiting = waiting
	u.since = now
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
		return u.waited + u.call.elapsed() - u.since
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
	c := u.call
	wanted := c.status < http.StatusMultipleChoices && !c.stream.State().Closing && !c.Client.AwaitsContinue()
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
		case <-time.After(downstream.PollInterval):
			now := c.elapsed()
			wanted = !c.Client.HungUp() || now-u.lastMoved(now) < 2*downstream.PollInterval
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
	u.call.Client.InterruptUpload()
	u.call.stream.Cancel()
	<-u.done
	u.running = false
	u.call.Client.ResumeUpload()
	return u.readErr
}
