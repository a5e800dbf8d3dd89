package resilience

import (
	"sync"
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

func (w *window) clear() {
	clear(w.slots)
	w.total = tally{}
}

// admit returns the epoch to hand to settle or withdraw, and whether the call may go ahead.
func (b *Breaker) admit(now time.Time) (uint64, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.lastUsed = now; b.phase == open && now.Sub(b.openedAt) >= b.waitInOpen {
		b.enter(halfOpen, now)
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
}

// withdraw ends a call that says nothing about the upstream.
func (b *Breaker) withdraw(epoch uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if epoch == b.epoch && b.phase == halfOpen {
		b.trials--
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
	needed := b.minimumCalls
	if b.window.slots == nil {
		b.window.slots = make([]tally, b.windowSize) // only now, since most of a large table's breakers are never used
	}
	switch {
	case b.phase == halfOpen:
		b.window.total.add(call, 1)
		needed = b.trialCalls
	case b.timeBased:
		b.window.record(now.Unix(), call)
	default:
		b.window.record(b.window.last+1, call)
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
