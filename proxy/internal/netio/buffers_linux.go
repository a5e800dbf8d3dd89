package netio

import (
	"cmp"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// trafficStep is how much a socket moves in one direction between two reports.
	trafficStep = 32 << 10

	// limitedUnsent bounds what waits to be sent. Bytes in flight do not count, so the speed stays.
	limitedUnsent = 32 << 10
	// limitedReceive is the size that a receive buffer usually starts with. One with room for fewer than
	// leastSegments makes its sender stall, and a segment on loopback has 64 KB.
	limitedReceive, leastSegments = 128 << 10, 4
	// leastPiledUp is the unread input from which a reset is worth it.
	leastPiledUp = 32 << 10
)

// kernelBuffers is a shard's hold on its sockets' buffers.
type kernelBuffers struct {
	limited atomic.Bool
	watcher atomic.Pointer[func(int64)]
}

func (d sharded) watchTraffic(report func(int64)) {
	for _, s := range d {
		s.buffers.watcher.Store(&report)
	}
}

// eachSocket visits the open sockets, each while it is locked.
func (d sharded) eachSocket(visit func(*socket)) {
	for _, s := range d {
		s.mu.Lock()
		sockets := slices.Clone(s.sockets)
		s.mu.Unlock()
		for _, sock := range sockets {
			if sock == nil {
				continue
			}
			sock.mu.Lock()
			if !sock.closed {
				visit(sock)
			}
			sock.mu.Unlock()
		}
	}
}

func (d sharded) limitBuffers(limited bool) {
	for _, s := range d {
		s.buffers.limited.Store(limited)
	}
	if limited {
		d.eachSocket((*socket).limitBuffers)
	} else {
		d.eachSocket((*socket).unlimitBuffers)
	}
}

func (s *socket) limitBuffers() {
	fd := int(s.fd)
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil || info.State == unix.BPF_TCP_LISTEN { // a listener would pass a small window scale on for good
		return
	}
	size := max(limitedReceive, leastSegments*int(info.Advmss))
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size/2) // the kernel doubles it
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, limitedUnsent)
}

func (s *socket) unlimitBuffers() {
	_ = unix.SetsockoptInt(int(s.fd), unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0) // before Linux 5.14, the size stays
	_ = unix.SetsockoptInt(int(s.fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 0)
}

func (d sharded) abortStalled(most int) int {
	type stall struct {
		socket *socket
		since  time.Duration
	}
	var stalls []stall
	d.eachSocket(func(s *socket) {
		if s.out.waiting {
			stalls = append(stalls, stall{s, s.stalledSince})
		} else if unread, _ := unix.IoctlGetInt(int(s.fd), unix.SIOCINQ); unread >= leastPiledUp {
			stalls = append(stalls, stall{s, math.MaxInt64})
		}
	})
	slices.SortFunc(stalls, func(a, b stall) int { return cmp.Compare(a.since, b.since) })
	stalls = stalls[:min(most, len(stalls))]
	for _, longest := range stalls {
		longest.socket.Abort()
	}
	return len(stalls)
}

// countTraffic follows begin, or comes before end.
func (s *socket) countTraffic(d *direction, n int) {
	d.unreported += int64(n)
	if d.unreported >= trafficStep {
		s.reportTraffic(d)
	}
}

// reportTraffic unlocks the socket meanwhile, as a wait does, since the watcher may limit its buffers.
func (s *socket) reportTraffic(d *direction) {
	moved := d.unreported
	d.unreported = 0
	if report := s.shard.buffers.watcher.Load(); report != nil {
		s.mu.Unlock()
		(*report)(moved)
		s.mu.Lock()
	}
}
