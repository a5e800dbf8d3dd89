package netio

import (
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// trafficStep is how much a socket moves in one direction between two reports.
const trafficStep = 32 << 10

// kernelBuffers is a shard's hold on its sockets' buffers.
type kernelBuffers struct {
	limit   atomic.Int32 // 0 leaves the size to the kernel
	watcher atomic.Pointer[func(int64)]
}

func (d sharded) watchTraffic(report func(int64)) {
	for _, s := range d {
		s.buffers.watcher.Store(&report)
	}
}

func (d sharded) limitBuffers(size int) {
	for _, s := range d {
		s.buffers.limit.Store(int32(size))
		s.mu.Lock()
		sockets := slices.Clone(s.sockets)
		s.mu.Unlock()
		for _, sock := range sockets {
			if sock != nil {
				sock.mu.Lock()
				sock.sizeBuffers(size)
				sock.mu.Unlock()
			}
		}
	}
}

// sizeBuffers fixes the size of both buffers, or with 0 lets the kernel tune it again. The caller holds s.mu.
func (s *socket) sizeBuffers(size int) {
	switch fd := int(s.fd); {
	case s.closed:
	case size == 0:
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0) // before Linux 5.14, the size stays
	default:
		// The kernel doubles what it is given.
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size/2)
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, size/2)
	}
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
