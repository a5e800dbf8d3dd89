package netio

import (
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// trafficStep is how much a socket moves in one direction between two looks at its buffer.
	trafficStep = 32 << 10

	// newSocketTraffic is reported for a new socket, whose peer can fill its buffer without any read.
	newSocketTraffic = 256 << 10

	// limitedUnsent bounds what waits to be sent. Bytes in flight do not count, so the speed stays.
	limitedUnsent = 32 << 10
	// limitedReceive is the size that a receive buffer usually starts with. One with room for fewer than
	// leastSegments makes its sender stall, and a segment on loopback has 64 KB.
	limitedReceive, leastSegments = 128 << 10, 4
	// From distantRoundTrip on, a limited receive buffer slows the peer.
	distantRoundTrip = 2 * time.Millisecond
	// A limited receive buffer may grow again once there is room for 1/regrowShare of the allowance.
	regrowShare = 4
	// regrownReceive gives it a start. The kernel enlarges a buffer only when more arrives in a round trip than ever before.
	regrownReceive = 512 << 10
	// The growth of a socket that is idle for one or two of these counts no longer.
	idleGrowthTime = 250 * time.Millisecond
)

// kernelBuffers is a network's hold on its sockets' buffers. Each socket applies it as it moves
// data, because a visit to all of them takes long enough for their peers to fill them.
type kernelBuffers struct {
	watcher       atomic.Pointer[func(int64)]
	unsentLimited atomic.Bool
	allowance     atomic.Int64 // for growth
	growth        atomic.Int64 // of all receive buffers beyond limitedReceive, whether filled or not
	smallSockets  atomic.Int64
	distantFrom   time.Duration
}

func newKernelBuffers() *kernelBuffers {
	all := &kernelBuffers{distantFrom: distantRoundTrip}
	all.allowance.Store(math.MaxInt64)
	return all
}

// room is the growth that is left. The second half of the allowance is for distant peers: near ones
// grow their buffers fastest, and need them least.
func (all *kernelBuffers) room(distant bool) int64 {
	allowance := all.allowance.Load()
	if !distant {
		allowance /= 2
	}
	return allowance - all.growth.Load()
}

// socketBuffers is what one socket has applied.
type socketBuffers struct {
	growth                        int32
	distant                       bool // It is found out only once room is short.
	receiveLimited, unsentLimited bool
	small                         bool // It still has the small receive buffer that it was dialled with.

	recentlyRead bool        // A step was done since idleTimer last fired.
	pooled       bool        // It was found Quiet, and has not been read since.
	idleTimer    *time.Timer // It runs while there is growth.
}

func (b *socketBuffers) mayGrow() bool { return !b.receiveLimited && !b.small }

func (d sharded) watchTraffic(report func(int64)) { d[0].buffers.watcher.Store(&report) }

func (d sharded) limitBuffers(limits BufferLimits) {
	d[0].buffers.allowance.Store(limits.ReceiveGrowth)
	d[0].buffers.unsentLimited.Store(limits.Unsent)
}

func (all *kernelBuffers) countNewSocket() {
	if report := all.watcher.Load(); report != nil {
		(*report)(newSocketTraffic)
	}
}

// fitReceiveBuffer comes before a read. That is when the kernel enlarges the buffer, and a near
// peer fills it before the read returns.
func (s *socket) fitReceiveBuffer() {
	if s.buffers.mayGrow() && s.shard.buffers.room(s.buffers.distant) <= 0 {
		s.limitReceiveBuffer()
	}
}

// limitReceiveBuffer spares a distant peer's while there is room for those.
func (s *socket) limitReceiveBuffer() {
	segmentSize := s.probePeer()
	if s.buffers.distant && s.shard.buffers.room(true) > 0 {
		return
	}
	setReceiveBuffer(int(s.fd), max(limitedReceive, leastSegments*segmentSize))
	s.buffers.receiveLimited = true
	s.setGrowth(0)
}

// probePeer notes whether the peer is distant, and returns the size of its largest segments.
func (s *socket) probePeer() (segmentSize int) {
	info, err := unix.GetsockoptTCPInfo(int(s.fd), unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return 0
	}
	s.buffers.distant = time.Duration(info.Min_rtt)*time.Microsecond >= s.shard.buffers.distantFrom
	return int(info.Advmss)
}

// setReceiveBuffer also keeps the kernel from enlarging it.
func setReceiveBuffer(fd, size int) {
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size/2) // The kernel doubles it.
}

// unlockReceiveBuffer needs Linux 5.14. Before that, the size stays.
func unlockReceiveBuffer(fd int) { _ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0) }

// countRead comes before end.
func (s *socket) countRead(n int) {
	s.buffers.pooled = false
	if !s.stepDone(&s.in, n) || s.closed {
		return
	}
	all := s.shard.buffers
	if s.buffers.small {
		s.enlargeSmallBuffer()
	} else if s.buffers.receiveLimited && all.room(s.buffers.distant) > all.allowance.Load()/regrowShare {
		s.allowGrowthFrom(regrownReceive)
	}
	if s.buffers.mayGrow() {
		s.countGrowth()
	}
	s.reportTraffic(&s.in)
}

func (s *socket) allowGrowthFrom(size int) {
	fd := int(s.fd)
	s.buffers.receiveLimited = false
	setReceiveBuffer(fd, size)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_WINDOW_CLAMP, size)
	unlockReceiveBuffer(fd)
}

func (s *socket) countGrowth() {
	size, _ := unix.GetsockoptInt(int(s.fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
	if grown := s.setGrowth(max(size-limitedReceive, 0)); grown > 0 {
		s.in.unreported += grown // It may be full already.
	}
	s.fitReceiveBuffer() // This may have been the last read before a stall.
	s.buffers.recentlyRead = true
	if s.buffers.growth > 0 && s.buffers.idleTimer == nil {
		s.buffers.idleTimer = time.AfterFunc(idleGrowthTime, s.releaseIdleGrowth)
	}
}

// releaseIdleGrowth leaves the allowance to transfers in progress. An idle socket keeps its buffer,
// which cannot fill unseen: it is read as soon as something comes, and then counts again.
func (s *socket) releaseIdleGrowth() {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &s.buffers
	if !b.recentlyRead && !s.unread && (b.pooled || s.awaited(&s.in)) {
		s.setGrowth(0)
		s.in.unreported = max(s.in.unreported, trafficStep) // So that even a small read counts it.
	}
	b.recentlyRead = false
	if b.growth == 0 {
		b.idleTimer = nil
		return
	}
	b.idleTimer.Reset(idleGrowthTime)
}

// setGrowth replaces this socket's part in the total, and returns the difference.
func (s *socket) setGrowth(growth int) int64 {
	change := int64(growth) - int64(s.buffers.growth)
	if change != 0 {
		s.buffers.growth = int32(growth)
		s.shard.buffers.growth.Add(change)
	}
	return change
}

// countWrite follows begin.
func (s *socket) countWrite(n int) {
	if s.stepDone(&s.out, n) {
		s.reportTraffic(&s.out)
		s.fitUnsent()
	}
}

func (s *socket) stepDone(d *direction, n int) bool {
	d.unreported += int64(n)
	return d.unreported >= trafficStep && s.shard.buffers.watcher.Load() != nil
}

// reportTraffic unlocks the socket meanwhile, as a wait does, since the watcher may abort it.
func (s *socket) reportTraffic(d *direction) {
	moved := d.unreported
	d.unreported = 0
	report := *s.shard.buffers.watcher.Load()
	s.mu.Unlock()
	report(moved)
	s.mu.Lock()
}

func (s *socket) fitUnsent() {
	limited := s.shard.buffers.unsentLimited.Load()
	if s.closed || limited == s.buffers.unsentLimited {
		return
	}
	s.buffers.unsentLimited = limited
	most := 0 // the system's default
	if limited {
		most = limitedUnsent
	}
	_ = unix.SetsockoptInt(int(s.fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, most)
}
