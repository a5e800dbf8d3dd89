package gateway

import (
	"math/bits"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// The sockets' allowance is a third of what Go leaves of usedPercent of the memory limit, and at most
	// socketPercent. Limited buffers may take as much again, and the rest is for what is already on its way.
	usedPercent, socketPercent = 95, 20
	// Past freeingPercent of the limit, Go gives back what it does not use.
	freeingPercent = 90
	// The bounds of a limited buffer. The usual net.core.rmem_max allows little more than the upper one.
	leastSocketBuffer, mostSocketBuffer = 16 << 10, 256 << 10
	// A measurement is due whenever 1/trafficSteps of the memory limit has passed through the sockets.
	trafficSteps = 64
	// socketsFresh is how long a measurement will do for admitting work.
	socketsFresh = 5 * time.Millisecond
	// socketsRecheck is the time between measurements while the buffers are limited.
	socketsRecheck = time.Second
)

// socketGuard bounds the kernel's socket buffers, which cgroup v2 charges to the memory limit. The
// kernel lets each grow to megabytes and cannot reclaim them, so a hundred stalled transfers would
// get the process killed.
type socketGuard struct {
	gateway    *Gateway
	read       func() int64 // the bytes in the buffers; nil where they are not charged
	unmeasured atomic.Int64 // the traffic since the last measurement

	mu                  sync.Mutex
	used                int64
	measuredAt, freedAt time.Time
	bufferSize          int // 0 while the buffers are not limited
	rechecking          *time.Timer
}

func (s *socketGuard) start(g *Gateway, read func() int64) {
	s.gateway, s.read = g, read
	if read != nil {
		g.network.WatchTraffic(s.noteTraffic)
	}
}

// noteTraffic holds up the transfers while it measures, so that they cannot outrun it.
func (s *socketGuard) noteTraffic(bytes int64) {
	step := s.gateway.overload.limit.Load() / trafficSteps
	if s.unmeasured.Add(bytes) < step {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unmeasured.Load() >= step {
		s.measure()
	}
}

// usage returns the bytes in the buffers.
func (s *socketGuard) usage() int64 {
	if s.read == nil {
		return 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.measuredAt) >= socketsFresh {
		s.measure()
	}
	return s.used
}

// measure acts on the present usage. The caller holds s.mu.
func (s *socketGuard) measure() {
	g := s.gateway
	limit, used := g.overload.limit.Load(), s.read()
	s.unmeasured.Store(0)
	s.used, s.measuredAt = used, time.Now()

	s.makeRoom(limit, used)

	allowance := socketAllowance(limit, runtimeMemory().resident)
	size := nextBufferSize(s.bufferSize, used, allowance, g.overload.active.Load()/workCost)
	if size != s.bufferSize {
		if s.bufferSize == 0 {
			g.trouble.warn("socket buffers are limited, to stay within the cgroup's memory limit", "bytes", used, "limit", limit)
		}
		s.bufferSize = size
		g.network.LimitBuffers(size)
	}
	// Without traffic, nothing else would find that the buffers have emptied.
	if size != 0 && s.rechecking == nil && !g.draining.Load() {
		s.rechecking = time.AfterFunc(socketsRecheck, s.recheck)
	}
}

// makeRoom keeps Go's garbage out of the sockets' part of the limit.
func (s *socketGuard) makeRoom(limit, used int64) {
	setSoftMemoryLimit(max(percent(limit, softLimitPercent)-used, limit/4))
	// Go heeds a lower soft limit only as it allocates, and transfers allocate nothing.
	crowded := used > 0 && runtimeMemory().resident+used > percent(limit, freeingPercent)
	if crowded && time.Since(s.freedAt) >= socketsRecheck {
		debug.FreeOSMemory()
		s.freedAt = time.Now()
	}
}

func socketAllowance(limit, resident int64) int64 {
	return min((percent(limit, usedPercent)-resident)/3, percent(limit, socketPercent))
}

func (s *socketGuard) recheck() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rechecking = nil
	s.measure()
}

// nextBufferSize shares the allowance among the transfers, each of which fills two buffers. Every
// change visits all sockets, so the size only halves until the usage has fallen well below the allowance.
func nextBufferSize(current int, used, allowance, transfers int64) int {
	if used <= allowance/2 || (current == 0 && used <= allowance) {
		return 0
	}
	share := min(max(allowance/(2*max(transfers, 1)), leastSocketBuffer), mostSocketBuffer)
	size := 1 << (bits.Len64(uint64(share)) - 1)
	if current != 0 {
		return min(size, current)
	}
	return size
}
