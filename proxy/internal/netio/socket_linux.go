package netio

import (
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// maxBatchedWrite is the size past which copying outweighs the system call that batching saves.
	maxBatchedWrite = 16 << 10
	// maxReadsInTurn is how often a socket that always has data is read before others get a turn.
	maxReadsInTurn = 16
)

// socket is a non-blocking descriptor on a shard.
//
// Whoever hands the descriptor or a caller's buffer to the kernel holds mu until the kernel is done
// with both, and no such operation ever blocks. So Close cannot free a descriptor that is in use,
// and Read and Write cannot return a buffer that the kernel may still touch.
type socket struct {
	mu      sync.Mutex
	fd      int32
	serial  int32 // tells this socket's events from those of an earlier one in its slot
	slot    int32
	closed  bool
	hungUp  bool
	unread  bool // a read may find something; false is certain until the next event
	queued  bool // it is in the shard's list of writers
	watched bool // epoll reports room to write
	streak  int  // reads since it last waited
	resume  func()
	in, out direction
	shard   *shard
	peer    netip.AddrPort
}

func (s *socket) Read(p []byte) (int, error) {
	s.in.turn.Lock()
	s.mu.Lock()
	n, err := s.read(p)
	s.mu.Unlock()
	s.in.turn.Unlock()
	return n, err
}

func (s *socket) read(p []byte) (int, error) {
	for {
		if err := s.usable(&s.in); err != nil || len(p) == 0 {
			return 0, err
		}
		s.takeTurns()
		var result int
		if s.unread {
			result = s.transfer(unix.SYS_RECVFROM, p, 0)
			s.received(result, len(p))
		} else {
			result = s.wait(&s.in, p)
		}
		switch {
		case result > 0:
			return result, nil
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

func (s *socket) Write(p []byte) (int, error) {
	s.out.turn.Lock()
	s.mu.Lock()
	n, err := s.write(p)
	s.mu.Unlock()
	s.out.turn.Unlock()
	return n, err
}

func (s *socket) write(p []byte) (n int, err error) {
	for first := true; ; first = false {
		if err := s.usable(&s.out); err != nil || len(p) == 0 {
			return n, err
		}
		var result int
		if first && len(p) <= maxBatchedWrite && s.shard.enqueue(s) {
			result = s.wait(&s.out, p)
		} else if result = s.transfer(unix.SYS_SENDTO, p[n:], unix.MSG_NOSIGNAL); result == again {
			if err := s.waitForRoom(); err != nil {
				return n, err
			}
		}
		if result < 0 && result != again {
			return n, os.NewSyscallError("write", unix.Errno(-result))
		}
		if n += max(result, 0); n == len(p) {
			return n, nil
		}
	}
}

func (s *socket) waitForRoom() error {
	if !s.watched {
		s.watched = true
		if err := s.shard.control(unix.EPOLL_CTL_MOD, s); err != nil {
			return err
		}
	}
	s.wait(&s.out, nil)
	return nil
}

// transfer makes one recvfrom or sendto. It cannot block, so the scheduler need not hear of it.
func (s *socket) transfer(call uintptr, p []byte, flags uintptr) int {
	n, _, errno := unix.RawSyscall6(call, uintptr(s.fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0)
	if errno != 0 {
		return -int(errno)
	}
	return int(n)
}

func (s *socket) Quiet() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false
	}
	if s.unread {
		var probe [1]byte
		s.unread = s.transfer(unix.SYS_RECVFROM, probe[:], unix.MSG_PEEK) != again
	}
	return !s.unread
}

func (s *socket) HungUp() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.hungUp || s.closed
}

func (s *socket) WhenReadable(resume func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.resume = resume
	if s.unread || s.usable(&s.in) != nil {
		s.wake(&s.in)
	} else {
		s.arm(&s.in)
	}
}

func (s *socket) CloseWrite() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	return os.NewSyscallError("shutdown", unix.Shutdown(int(s.fd), unix.SHUT_WR))
}

func (s *socket) Abort() {
	s.mu.Lock()
	if !s.closed {
		_ = unix.SetsockoptLinger(int(s.fd), unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	}
	s.mu.Unlock()
	_ = s.Close()
}

func (s *socket) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	s.closed = true
	for _, d := range [...]*direction{&s.in, &s.out} {
		d.disarm()
		s.wake(d)
	}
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
