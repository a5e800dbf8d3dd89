package gateway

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
	// trimRest times the duration of a trim passes before the next, which bounds their share of CPU.
	trimRest = 20
)

// memoryTrimmer returns the buffers and stacks of a past burst to the system. The request path
// makes no garbage, so without it no collection would come to do that.
type memoryTrimmer struct {
	busy, peak atomic.Int64
	pending    atomic.Bool
}

func (m *memoryTrimmer) entered() {
	if busy := m.busy.Add(1); busy > m.peak.Load() {
		m.peak.Store(busy)
	}
}

func (m *memoryTrimmer) left() {
	m.busy.Add(-1)
	m.consider()
}

func (m *memoryTrimmer) fallen() bool {
	busy, peak := m.busy.Load(), m.peak.Load()
	return peak-busy >= trimAfterFall && busy < peak/4
}

func (m *memoryTrimmer) consider() {
	if m.fallen() && m.pending.CompareAndSwap(false, true) {
		time.AfterFunc(trimDelay, m.trim)
	}
}

func (m *memoryTrimmer) trim() {
	if !m.fallen() {
		m.rest(0)
		return
	}
	took := m.collect()
	time.AfterFunc(max(secondTrimDelay, trimRest*took), func() { m.rest(trimRest * m.collect()) })
}

// collect returns how long it took.
func (m *memoryTrimmer) collect() time.Duration {
	start := time.Now()
	m.peak.Store(m.busy.Load())
	runtime.GC() // a sync.Pool lets go at the second collection
	debug.FreeOSMemory()
	return time.Since(start)
}

func (m *memoryTrimmer) rest(length time.Duration) {
	time.AfterFunc(length, func() {
		m.pending.Store(false)
		m.consider()
	})
}
