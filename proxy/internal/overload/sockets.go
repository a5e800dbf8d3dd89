package overload

import (
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"sluice/proxy/internal/netio"
)

const (
	// Past freeingPercent of the cgroup's limit, Go gives back what it does not use. FullPercent
	// leaves room only for what is already on its way.
	freeingPercent, fullPercent = 78, 85
	// Past pacingPercent, once the buffers have grown by growthPercent of the limit within growthWindow,
	// a listener takes one connection in each pacedAccept. Past freeingPercent it always does.
	pacingPercent, growthPercent = 60, 1
	growthWindow, pacedAccept    = time.Second, 5 * time.Millisecond
	// The buffers are limited past socketPercent of the limit, or past half of what is left for them.
	// Receive buffers may have as much again in room that is not yet filled.
	socketPercent = 20
	// Past fillingPercent, requests that have been admitted may be about to fill their buffers too.
	fillingPercent = 5
	// Below leastResetPercent of the limit, the sockets are not what fills the cgroup.
	leastResetPercent = 10
	// stalledCost is about what the two sockets of a stalled transfer hold.
	stalledCost = 256 << 10

	// A measurement is due whenever 1/trafficSteps of the limit has passed through the sockets.
	trafficSteps = 128
	// socketsFresh is how long a measurement will do for admitting work.
	socketsFresh = 5 * time.Millisecond
	// socketsRecheck is the time between measurements while the buffers are limited.
	socketsRecheck = 50 * time.Millisecond
	// socketsCalm is how long the buffers must stay small before their limit is lifted.
	socketsCalm = 10 * time.Second
	// freeingPause is the least time between forced collections.
	freeingPause = time.Second
)

// Network is what a Guard needs of netio.Network.
type Network interface {
	WatchTraffic(report func(bytes int64))
	LimitBuffers(netio.BufferLimits)
	ReservedBytes() int64
	AbortStalled(most int) int
}

// socketGuard bounds the kernel's socket buffers, which cgroup v2 charges to the memory limit. The
// kernel lets each grow to megabytes and cannot reclaim them, so a hundred stalled transfers would
// get the process killed.
type socketGuard struct {
	guard      *Guard
	network    Network
	read       func() cgroupUsage // nil where sockets are not charged
	readLimit  func() int64
	limit      atomic.Int64 // the cgroup's, whatever server.memory_limit says; 0 without a reader
	unmeasured atomic.Int64 // the traffic since the last measurement
	resets     atomic.Uint64

	mu                           sync.Mutex
	usage                        cgroupUsage
	measuredAt, freedAt, largeAt time.Time
	allowance                    int64
	lowest                       int64 // the sockets' usage, since windowAt
	windowAt                     time.Time
	limited, rechecking          bool
}

func (s *socketGuard) start(guard *Guard, network Network, read func() cgroupUsage) {
	s.guard = guard
	s.network = network
	s.read = read
	s.readLimit = cgroupLimit
	if read != nil {
		network.WatchTraffic(s.noteTraffic)
	}
}

// reload follows a change of the other limits, since it lowers Go's soft one.
func (s *socketGuard) reload() {
	if s.read == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limit.Store(s.readLimit())
	s.measure()
}

// noteTraffic holds up the transfers while it measures, so that they cannot outrun it.
func (s *socketGuard) noteTraffic(bytes int64) {
	measureWhenDue(&s.mu, &s.unmeasured, bytes, s.limit.Load()/trafficSteps, s.measure)
}

// acceptPause is how long the next connection is to stay in the listener's queue, where its buffer
// is not charged. Accepting is quicker than serving or refusing, so a flood would pile up in between.
func (s *socketGuard) acceptPause() time.Duration {
	usage, limited := s.current()
	limit := s.limit.Load()
	// A drain waits for the queue to empty.
	if !limited || usage.excess(limit, pacingPercent) <= 0 || s.guard.Clients.Draining() {
		return 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	growing := usage.sockets-s.lowest > Percent(limit, growthPercent)
	if growing || usage.excess(limit, freeingPercent) > 0 {
		return pacedAccept
	}
	return 0
}

// needed adds the buffers, filled or reserved, to the runtime's memory. Once they begin to fill, it expects each
// new request to fill its own. Past their allowance it also counts the cgroup's other processes. So refusals come before most resets.
func (s *socketGuard) needed(inUse, newRequests int64) int64 {
	limit := s.limit.Load()
	if limit == 0 {
		return inUse
	}
	usage, limited := s.current()
	buffers := usage.sockets + s.network.ReservedBytes()
	if limited || buffers > usage.allowance(limit) {
		inUse = max(inUse, usage.other)
	}
	switch {
	case limited:
		buffers += newRequests * stalledCost
	case usage.sockets > Percent(limit, fillingPercent):
		buffers += newRequests * stalledCost / 2
	}
	return inUse + buffers
}

func (s *socketGuard) current() (usage cgroupUsage, limited bool) {
	if s.limit.Load() == 0 {
		return cgroupUsage{}, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.measuredAt) >= socketsFresh {
		s.measure()
	}
	return s.usage, s.limited
}

// measure acts on the present usage. The caller holds s.mu.
func (s *socketGuard) measure() {
	limit, usage := s.limit.Load(), s.read()
	s.unmeasured.Store(0)
	s.usage, s.measuredAt = usage, time.Now()
	if s.measuredAt.Sub(s.windowAt) >= growthWindow {
		s.lowest, s.windowAt = usage.sockets, s.measuredAt
	}
	s.lowest = min(s.lowest, usage.sockets)

	s.fitSoftLimit(usage, limit)
	s.limitBuffers(usage, limit)
	s.shed(usage, limit)

	// Receive buffers fill, and all of them empty, without any traffic to show it.
	if s.limited && !s.rechecking {
		s.rechecking = true
		time.AfterFunc(socketsRecheck, s.recheck)
	}
}

// fitSoftLimit keeps Go's garbage out of what the sockets and the cgroup's other processes take.
func (s *socketGuard) fitSoftLimit(usage cgroupUsage, limit int64) {
	own := s.guard.limit.Load()
	neighbours := max(usage.other-runtimeMemory().retained, 0)
	room := min(Percent(own, softLimitPercent), Percent(limit, softLimitPercent)-neighbours)
	setSoftMemoryLimit(max(room-usage.sockets, own/4))
}

func (s *socketGuard) recheck() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rechecking = false
	if s.guard.Clients.Count() == 0 {
		s.setLimited(false)
		return
	}
	s.measure()
}

func (s *socketGuard) limitBuffers(usage cgroupUsage, limit int64) {
	s.allowance = usage.allowance(limit)
	if usage.sockets > s.allowance/2 {
		s.largeAt = time.Now()
	}
	over := usage.sockets > s.allowance
	if over && !s.limited {
		s.guard.log.Warn("socket buffers are limited, to stay within the cgroup's memory limit", "bytes", usage.sockets, "limit", limit)
	}
	s.setLimited(over || (s.limited && time.Since(s.largeAt) < socketsCalm))
}

func (s *socketGuard) setLimited(limited bool) {
	s.limited = limited
	limits := netio.BufferLimits{ReceiveGrowth: s.allowance}
	if limited {
		limits = netio.BufferLimits{Unsent: true}
	}
	s.network.LimitBuffers(limits)
}

// shed is the last resort before the kernel kills the process, and with it every connection.
func (s *socketGuard) shed(usage cgroupUsage, limit int64) {
	// Go heeds a lower soft limit only as it allocates, and transfers allocate nothing.
	if usage.excess(limit, freeingPercent) > 0 && time.Since(s.freedAt) >= freeingPause {
		s.freedAt = time.Now()
		go debug.FreeOSMemory() // the buffers would fill during a wait for it
	}
	excess := usage.excess(limit, fullPercent)
	if excess <= 0 {
		return
	}
	// A transfer may be chosen by both of its sockets.
	if count := s.network.AbortStalled(int(2*excess/stalledCost) + 1); count > 0 {
		s.resets.Add(uint64(count))
		s.guard.log.Warn("the cgroup's memory is nearly full; resetting the connections that have stalled longest", "limit", limit)
	}
}

// allowance is the sockets' usage past which their buffers are limited.
func (u cgroupUsage) allowance(limit int64) int64 {
	left := max(Percent(limit, fullPercent)-u.other, Percent(limit, leastResetPercent))
	return min(left/2, Percent(limit, socketPercent))
}

// excess is how much the sockets must give up for the cgroup to be within that share of its limit.
func (u cgroupUsage) excess(limit, share int64) int64 {
	return min(u.sockets+u.other-Percent(limit, share), u.sockets-Percent(limit, leastResetPercent))
}
