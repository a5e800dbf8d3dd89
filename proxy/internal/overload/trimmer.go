package overload

import (
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"
)

const (
	// trimAfterFall is the fall in busy connections that is worth a collection.
	trimAfterFall = 100
	trimDelay     = 500 * time.Millisecond
	// secondTrimDelay lets the rest of a burst end, which may be too few connections to call for a trim.
	secondTrimDelay = 5 * time.Second
	// trimPauseFactor times the duration of a trim passes before the next, which bounds their share of CPU.
	trimPauseFactor = 20
)

// Trimmer returns the buffers and stacks of a past burst to the system. The request path
// makes no garbage, so without it no collection would come to do that.
type Trimmer struct {
	busy, peak atomic.Int64
	pending    atomic.Bool
}

// Enter notes a connection that has become busy.
func (t *Trimmer) Enter() {
	if busy := t.busy.Add(1); busy > t.peak.Load() {
		t.peak.Store(busy)
	}
}

// Leave notes one that is idle or closed again.
func (t *Trimmer) Leave() {
	t.busy.Add(-1)
	t.consider()
}

func (t *Trimmer) fallen() bool {
	busy, peak := t.busy.Load(), t.peak.Load()
	return peak-busy >= trimAfterFall && busy < peak/4
}

func (t *Trimmer) consider() {
	if t.fallen() && t.pending.CompareAndSwap(false, true) {
		time.AfterFunc(trimDelay, t.trim)
	}
}

func (t *Trimmer) trim() {
	if !t.fallen() {
		t.pause(0)
		return
	}
	took := t.collect()
	time.AfterFunc(max(secondTrimDelay, trimPauseFactor*took), func() { t.pause(trimPauseFactor * t.collect()) })
}

// collect returns how long it took.
func (t *Trimmer) collect() time.Duration {
	start := time.Now()
	t.peak.Store(t.busy.Load())
	runtime.GC() // a sync.Pool lets go at the second collection
	debug.FreeOSMemory()
	return time.Since(start)
}

func (t *Trimmer) pause(length time.Duration) {
	time.AfterFunc(length, func() {
		t.pending.Store(false)
		t.consider()
	})
}
