package netio

import (
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxEvents is how many ready sockets a shard takes in one round.
const maxEvents = 128

const hangUpEvents = unix.EPOLLRDHUP | unix.EPOLLHUP | unix.EPOLLERR

// shard is an edge-triggered epoll set with a loop of its own. Shards share only the limits on buffers.
type shard struct {
	index   int
	epollFD int
	epoll   *os.File // the same descriptor, in Go's poller
	batch   batcher
	core    coreYielder
	load    atomic.Int32 // sockets
	pipes   pipePool
	workers workerPool
	buffers *kernelBuffers
	done    chan struct{}

	mu      sync.Mutex // taken after a socket's, never before
	sockets []*socket  // by slot; nil once stopped
	free    []int32
	serial  int32

	events [maxEvents]unix.EpollEvent
	ready  [maxEvents]*socket
}

func startShard(index int, withRing bool, pipes int, buffers *kernelBuffers) (*shard, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	_ = unix.SetNonblock(fd, true) // makes NewFile register it with Go's poller
	s := &shard{index: index, epollFD: fd, epoll: os.NewFile(uintptr(fd), "epoll"), sockets: []*socket{}, done: make(chan struct{})}
	s.batch.init()
	s.pipes = pipePool{limit: pipes, size: pipeSize}
	s.buffers = buffers
	raw, err := s.epoll.SyscallConn()
	if err == nil && withRing {
		s.batch.ring, err = openRing()
	}
	if err != nil {
		_ = s.epoll.Close()
		return nil, err
	}
	go func() {
		defer close(s.done)
		// Between rounds the loop sleeps in Go's poller. So it holds no thread, costs nothing
		// while idle, and comes back only when the goroutines it woke have had their turn.
		_ = raw.Read(func(uintptr) (done bool) {
			for s.round() == maxEvents {
				// A saturated loop never lets its core run dry, and only then does the scheduler
				// get to its global queue, where goroutines wait after a dial or a preemption.
				runtime.Gosched()
			}
			return false
		})
	}()
	return s, nil
}

func (s *shard) stop() {
	s.mu.Lock()
	sockets := s.sockets
	s.sockets = nil
	s.mu.Unlock()
	for _, sock := range sockets {
		if sock != nil {
			sock.Abort()
		}
	}
	_ = s.epoll.Close()
	<-s.done
	s.pipes.stop()
	s.workers.stop()
	if s.batch.ring != nil {
		s.batch.ring.close()
	}
}

// round serves the sockets that are ready now, and returns how many there were.
func (s *shard) round() int {
	count := s.collect()
	batching := count >= minBatch || s.batch.always.Load() || slices.ContainsFunc(s.ready[:count], wantsBatch)
	var began time.Duration
	if batching {
		began = time.Since(epoch)
		s.batch.open.Store(true)
	}
	for i, sock := range s.ready[:count] {
		if sock != nil {
			s.ready[i] = nil
			s.dispatch(sock, s.events[i].Events, batching)
		}
	}
	if batching {
		s.batch.finish(&s.workers)
	}
	if minBatch <= count && count < maxEvents { // After a full round, more sockets are ready anyway.
		s.core.yield(began)
	}
	return count
}

func wantsBatch(sock *socket) bool { return sock != nil && sock.batching.Load() }

func (s *shard) collect() int {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(s.epollFD), uintptr(unsafe.Pointer(&s.events)), maxEvents, 0, 0, 0)
	if errno != 0 {
		panic(os.NewSyscallError("epoll_pwait", errno)) // it does not wait, so only a bug can fail it
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sockets == nil {
		return 0
	}
	for i, event := range s.events[:n] {
		if sock := s.sockets[event.Fd]; sock != nil && sock.serial == event.Pad {
			s.ready[i] = sock
		}
	}
	return int(n)
}

func (s *shard) dispatch(sock *socket, events uint32, batching bool) {
	sock.mu.Lock()
	if events&hangUpEvents != 0 {
		sock.hungUp = true
	}
	if events&unix.EPOLLERR != 0 {
		sock.wasReset.Store(true)
	}
	if events&(unix.EPOLLOUT|hangUpEvents) != 0 {
		if len(sock.backlog) > 0 {
			sock.sendBacklog()
		}
		sock.wake(&sock.out)
	}
	if events&(unix.EPOLLIN|hangUpEvents) != 0 {
		sock.unread = true
		if batching && sock.in.offer != nil {
			s.batch.add(operation{sock, opRecv, sock.in.offer})
			return
		}
		sock.wake(&sock.in)
	}
	sock.mu.Unlock()
}

// adopt makes a socket of a non-blocking descriptor, or closes it.
func (s *shard) adopt(fd int, peer netip.AddrPort) (*socket, error) {
	sock := &socket{fd: int32(fd), shard: s, peer: peer}
	sock.in.changed.L, sock.out.changed.L = &sock.mu, &sock.mu

	sock.mu.Lock()
	err := s.remember(sock)
	if err == nil {
		err = s.control(unix.EPOLL_CTL_ADD, sock)
	}
	sock.mu.Unlock()
	if err != nil {
		_ = sock.Close()
		return nil, err
	}
	s.buffers.countNewSocket()
	return sock, nil
}

func (s *shard) remember(sock *socket) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sockets == nil {
		return net.ErrClosed
	}
	if last := len(s.free) - 1; last >= 0 {
		sock.slot, s.free = s.free[last], s.free[:last]
	} else {
		sock.slot, s.sockets = int32(len(s.sockets)), append(s.sockets, nil)
	}
	s.serial++
	sock.serial = s.serial
	s.sockets[sock.slot] = sock
	s.load.Add(1)
	return nil
}

// forget frees the slot. Closing the descriptor takes it out of the epoll set.
func (s *shard) forget(sock *socket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sockets != nil {
		s.sockets[sock.slot] = nil
		s.free = append(s.free, sock.slot)
		s.load.Add(-1)
	}
}

// control registers a socket's interests. The kernel then reports whatever already holds.
func (s *shard) control(op int, sock *socket) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLET, Fd: sock.slot, Pad: sock.serial}
	if sock.watched {
		event.Events |= unix.EPOLLOUT
	}
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(s.epollFD, op, int(sock.fd), &event))
}
