package netio

import (
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxReadsInTurn is how often a socket that always has data is read before others get a turn.
const maxReadsInTurn = 16

// socket is a non-blocking descriptor on a shard.
//
// Whoever hands the descriptor or a caller's buffer to the kernel holds mu until the kernel is done
// with both, and no such operation ever blocks. So Close cannot free a descriptor that is in use,
// and Read and Write cannot return a buffer that the kernel may still touch.
type socket struct {
	mu       sync.Mutex
	fd       int32
	serial   int32 // tells this socket's events from those of an earlier one in its slot
	slot     int32
	closed   bool
	hungUp   bool
	unread   bool // a read may find something; false is certain until the next event
	queued   bool // it is in the shard's list of writers
	watched  bool // epoll reports room to write
	streak   int  // reads since it last waited
	resume   func()
	backlog  []byte // taken by Write, and not yet by the kernel
	writeErr unix.Errno
	in, out  direction
	shard    *shard
	peer     netip.AddrPort
	buffers  socketBuffers
	batching atomic.Bool
	wasReset atomic.Bool

	stalledSince time.Duration // when a write first found no room, since epoch; 0 after progress
}

func (s *socket) Read(p []byte) (n int, err error) {
	s.begin(&s.in)
	if len(p) > 0 {
		n, err = s.receive(p, func() int {
			result := s.transfer(unix.SYS_RECVFROM, p, 0)
			s.received(result, len(p))
			return result
		})
	}
	s.countRead(n)
	s.end(&s.in)
	return n, err
}

// receive calls take whenever there may be something to take, until there was. While it waits, the
// shard may read into the offer in its place.
func (s *socket) receive(offer []byte, take func() int) (int, error) {
	for s.in.timeoutAt = 0; ; {
		if err := s.usable(&s.in); err != nil {
			return 0, err
		}
		s.takeTurns()
		s.fitReceiveBuffer()
		var result int
		if s.unread {
			result = take()
		} else {
			result = s.wait(&s.in, offer)
		}
		switch {
		case result > 0:
			return result, nil
		case result == 0 && s.writeErr == unix.ECONNRESET: // the kernel tells of a reset only once
			return 0, os.NewSyscallError("read", s.writeErr)
		case result == 0:
			return 0, io.EOF
		case result != again:
			return 0, os.NewSyscallError("read", unix.Errno(-result))
		}
	}
}

// received notes what a read tells of the next one. A short read has emptied the socket, which
// saves the call that would fail with EAGAIN; but a close that came with the data is still to be read.
func (s *socket) received(result, room int) {
	if result == again || (result > 0 && result < room && !s.hungUp) {
		s.unread = false
	}
}

// takeTurns sends a socket that never runs dry to the back of the shard's queue now and then.
func (s *socket) takeTurns() {
	if !s.unread {
		s.streak = 0
	} else if s.streak++; s.streak > maxReadsInTurn && s.shard.control(unix.EPOLL_CTL_MOD, s) == nil {
		s.streak, s.unread = 0, false
	}
}

// transfer makes one recvfrom or sendto. It cannot block, so the scheduler need not hear of it.
func (s *socket) transfer(call uintptr, p []byte, flags uintptr) int {
	return resultOf(unix.RawSyscall6(call, uintptr(s.fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0))
}

func resultOf(n, _ uintptr, errno unix.Errno) int {
	if errno != 0 {
		return -int(errno)
	}
	return int(n)
}

func (s *socket) Quiet() bool    { return s.quiet(false) }
func (s *socket) QuietNow() bool { return s.quiet(true) }

func (s *socket) quiet(askKernel bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false
	}
	if s.unread || askKernel {
		s.unread = s.peek() != again
	}
	s.buffers.pooled = !s.unread
	return !s.unread
}

// Drained asks the kernel, since the shard may not have seen the latest event.
func (s *socket) Drained() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closed || (len(s.backlog) == 0 && s.peek() <= 0)
}

// peek returns what a read of one byte would.
func (s *socket) peek() int {
	var probe [1]byte
	return s.transfer(unix.SYS_RECVFROM, probe[:], unix.MSG_PEEK)
}

func (s *socket) Sending() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false
	}
	unacknowledged, _ := unix.IoctlGetInt(int(s.fd), unix.SIOCOUTQ)
	return unacknowledged > 0
}

func (s *socket) HungUp() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.hungUp || s.closed
}

func (s *socket) WasReset() bool { return s.wasReset.Load() }

func (s *socket) Go(task func()) { s.shard.workers.run(task) }

func (s *socket) GoAfterRound(task func()) {
	if !s.shard.batch.postpone(task) {
		s.Go(task)
	}
}

func (s *socket) ExtendRound() {
	if batch := &s.shard.batch; batch.open.Load() {
		batch.extended.Store(true)
	}
}

func (s *socket) SetBatching(on bool) {
	if s.batching.Load() != on { // It seldom changes, and a store costs more.
		s.batching.Store(on)
	}
}

func (s *socket) WhenReadable(resume func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.resume, s.in.timeoutAt = resume, 0
	if s.unread || s.usable(&s.in) != nil {
		s.wake(&s.in)
	} else {
		s.arm(&s.in)
	}
}

func (s *socket) close(reset bool) error {
	if s.closed {
		return net.ErrClosed
	}
	if reset {
		_ = unix.SetsockoptLinger(int(s.fd), unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	}
	s.closed = true
	s.backlog = nil
	for _, d := range [...]*direction{&s.in, &s.out} {
		d.disarm()
		s.wake(d)
	}
	s.setGrowth(0)
	s.releaseSmallBuffer()
	s.shard.forget(s)
	if _, _, errno := unix.RawSyscall(unix.SYS_CLOSE, uintptr(s.fd), 0, 0); errno != 0 {
		return os.NewSyscallError("close", errno)
	}
	return nil
}

func (s *socket) Peer() netip.AddrPort { return s.peer }
func (s *socket) Shard() int           { return s.shard.index }
func (s *socket) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.peer) }

func (s *socket) LocalAddr() net.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	var addr unix.RawSockaddrInet6
	if size := uint32(unsafe.Sizeof(addr)); !s.closed {
		_, _, _ = unix.RawSyscall(unix.SYS_GETSOCKNAME, uintptr(s.fd), uintptr(unsafe.Pointer(&addr)), uintptr(unsafe.Pointer(&size)))
	}
	return net.TCPAddrFromAddrPort(decodeAddress(&addr))
}
