package netio

import "syscall"

// An upstream can fill the receive buffers of thousands of waiting requests at once, before any of them
// is read. So among many sockets, a dialled one starts with a buffer that is small enough to be reserved.

const (
	// smallReceive has room for most responses' headers, and for about what a sender's first flight carries.
	smallReceive = 16 << 10
	// smallReceiveCost is what the kernel charges for a full one.
	smallReceiveCost = 20 << 10
)

func (d sharded) reservedBytes() int64 { return d[0].buffers.smallSockets.Load() * smallReceiveCost }

// tooMany reports that the usual buffers of that many sockets would take over half of the allowance.
func (all *kernelBuffers) tooMany(sockets int) bool {
	return int64(sockets)*limitedReceive > all.allowance.Load()/2
}

// connectWithSmallBuffer is a net.Dialer's Control. The handshake grants the first window, so afterwards is too late.
func connectWithSmallBuffer(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) {
		setReceiveBuffer(int(fd), smallReceive)
		unlockReceiveBuffer(int(fd)) // Or the handshake would rule out large windows for good.
	})
}

// keepBufferSmall follows such a dial.
func (s *socket) keepBufferSmall() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	setReceiveBuffer(int(s.fd), smallReceive)
	s.buffers.small = true
	s.shard.buffers.smallSockets.Add(1)
}

// enlargeSmallBuffer is for a socket that is being read, so that the watcher hears of what it can take in from now on.
// Without any allowance, only a distant peer gets the usual buffer. A near one is fast enough without it.
func (s *socket) enlargeSmallBuffer() {
	if s.shard.buffers.allowance.Load() == 0 {
		s.probePeer()
		if !s.buffers.distant {
			return
		}
	}
	s.releaseSmallBuffer()
	s.allowGrowthFrom(limitedReceive)
	s.in.unreported += limitedReceive
}

func (s *socket) releaseSmallBuffer() {
	if s.buffers.small {
		s.buffers.small = false
		s.shard.buffers.smallSockets.Add(-1)
	}
}
