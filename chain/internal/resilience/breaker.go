package resilience

import (
	"sync"
	"sync/atomic"
	"time"
)

// tuning has Resilience4j's settings, by their names there.
type tuning struct {
	timeBased                    bool
	windowSize, minimumCalls     int
	failureRate, slowCallRate    float64 // in percent
	slowCallDuration, waitInOpen time.Duration
	trialCalls                   int
}

type phase uint8

const (
	closed phase = iota
	open
	halfOpen
)

// Breaker stops the calls to something that keeps failing, and lets a few through later to see.
type Breaker struct {
	Name string
	tuning

	trialEpoch atomic.Uint64 // the latest half-open one; it is read without the lock

	mu       sync.Mutex
	phase    phase
	epoch    uint64 // counts the changes of phase; a call counts only in the one that admitted it
	openedAt time.Time
	trials   int // that have been admitted
	window   window
	lastUsed time.Time
}

// tally counts calls.
type tally struct{ calls, failed, slow int32 }

func (t *tally) add(other tally, sign int32) {
	t.calls, t.failed, t.slow = t.calls+sign*other.calls, t.failed+sign*other.failed, t.slow+sign*other.slow
}

// window holds the latest calls, in a ring with a slot for each call or for each second.
type window struct {
	total tally
	slots []tally
	last  int64 // the number of the newest slot
}

func (w *window) record(slot int64, call tally) {
	if slot-w.last >= int64(len(w.slots)) {
		w.clear()
		w.last = slot
	}
	for ; w.last < slot; w.last++ {
		oldest := &w.slots[(w.last+1)%int64(len(w.slots))]
		w.total.add(*oldest, -1)
		*oldest = tally{}
	}
	w.slots[w.last%int64(len(w.slots))].add(call, 1)
	w.total.add(call, 1)
}

// failOne turns the newest success into a failure, or reports that there is none.
func (w *window) failOne() bool {
	size := int64(len(w.slots))
	for age := int64(0); age < size && w.total.failed < w.total.calls; age++ {
		if slot := &w.slots[(w.last+size-age)%size]; slot.failed < slot.calls {
			slot.failed++
			w.total.failed++
			return true
		}
	}
	return false
}

func (w *window) clear() {
	clear(w.slots)
	w.total = tally{}
}

// maxTrial is how long trials without an outcome, such as slow uploads, keep other requests from being tried.
const maxTrial = time.Minute

// admit returns the epoch to hand to settle or withdraw, and whether the call may go ahead.
func (b *Breaker) admit(now time.Time) (uint64, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.lastUsed = now; b.phase == open && now.Sub(b.openedAt) >= b.waitInOpen {
		b.enter(halfOpen, now)
	}
	if b.phase == halfOpen && now.Sub(b.openedAt) >= maxTrial {
		b.openedAt, b.trials = now, int(b.window.total.calls)
	}
	if b.phase == halfOpen && b.trials < b.trialCalls {
		b.trials++
		return b.epoch, true
	}
	return b.epoch, b.phase == closed
}

func (b *Breaker) enter(next phase, now time.Time) {
	b.phase, b.openedAt, b.trials = next, now, 0
	b.epoch++
	b.window.clear()
	if next == halfOpen {
		b.trialEpoch.Store(b.epoch)
	}
}

// isTrial reports that the epoch's calls were admitted while the breaker was half open.
func (b *Breaker) isTrial(epoch uint64) bool { return epoch != 0 && epoch == b.trialEpoch.Load() }

// withdraw ends a call that says nothing about the upstream.
func (b *Breaker) withdraw(epoch uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if epoch == b.epoch && b.phase == halfOpen {
		b.trials = max(b.trials-1, 0)
	}
}

// settle counts a call, and reports whether that has opened the breaker.
func (b *Breaker) settle(epoch uint64, start, now time.Time, failed bool) bool {
	call := tally{calls: 1}
	if failed {
		call.failed = 1
	}
	if now.Sub(start) > b.slowCallDuration {
		call.slow = 1
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if epoch != b.epoch {
		return false
	}
	b.record(call, now)
	return b.decide(now)
}

// amend turns a call that was settled as a success into a failure, and reports whether that has
// opened the breaker.
func (b *Breaker) amend(epoch uint64, now time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if epoch != b.epoch {
		return false
	}
	if b.phase == halfOpen {
		b.window.total.failed++
		return b.decide(now)
	}
	if b.timeBased {
		b.window.record(now.Unix(), tally{}) // drops the seconds that have passed
	}
	if !b.window.failOne() { // the call has left the window
		b.record(tally{calls: 1, failed: 1}, now)
	}
	return b.decide(now)
}

func (b *Breaker) record(call tally, now time.Time) {
	if b.window.slots == nil {
		b.window.slots = make([]tally, b.windowSize) // only now, since most of a large table's breakers are never used
	}
	switch {
	case b.phase == halfOpen:
		b.window.total.add(call, 1)
	case b.timeBased:
		b.window.record(now.Unix(), call)
	default:
		b.window.record(b.window.last+1, call)
	}
}

// decide moves to the phase that the window calls for, and reports whether that is open.
func (b *Breaker) decide(now time.Time) bool {
	needed := b.minimumCalls
	if b.phase == halfOpen {
		needed = b.trialCalls
	} else if !b.timeBased {
		needed = min(needed, b.windowSize)
	}
	total := b.window.total
	switch calls := float64(total.calls); {
	case int(total.calls) < needed:
	case 100*float64(total.failed) >= b.failureRate*calls || 100*float64(total.slow) >= b.slowCallRate*calls:
		b.enter(open, now)
		return true
	case b.phase == halfOpen:
		b.enter(closed, now)
	}
	return false
}

// State returns "closed", "open" or "half_open", and when the breaker was last asked.
func (b *Breaker) State() (string, time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	shown := b.phase
	if shown == open && time.Since(b.openedAt) >= b.waitInOpen {
		shown = halfOpen
	}
	return [...]string{"closed", "open", "half_open"}[shown], b.lastUsed
}
