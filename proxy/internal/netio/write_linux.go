package netio

import (
	"bytes"
	"cmp"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxPosted is the size past which copying outweighs the system call that batching saves.
	// It also bounds what a socket holds for a peer that does not read.
	maxPosted = 16 << 10
	// closeTimeout bounds the wait for the backlog in Close, unless SetWriteTimeout does.
	closeTimeout = 30 * time.Second
)

// Write returns once the kernel has the bytes or, while the shard is gathering a batch, once they
// are copied into it. An error that the batch then meets is returned by the next call.
func (s *socket) Write(p []byte) (int, error) {
	s.begin(&s.out)
	s.countWrite(len(p))
	n, err := s.write(p)
	s.end(&s.out)
	return n, err
}

func (s *socket) write(p []byte) (n int, err error) {
	if err := s.flush(); err != nil || len(p) == 0 {
		return 0, err
	}
	if len(p) <= maxPosted && s.shard.batch.post(s, p) {
		return len(p), nil
	}
	err = s.persist(func() int {
		result := s.transfer(unix.SYS_SENDTO, p[n:], unix.MSG_NOSIGNAL)
		n += max(result, 0)
		return result
	}, func() bool { return n == len(p) })
	return n, err
}

// flush sends the backlog without waiting for its batch, so that what follows cannot overtake it.
func (s *socket) flush() error {
	if s.out.timeoutAt = 0; len(s.backlog) == 0 && s.writeErr == 0 {
		return s.usable(&s.out)
	}
	return s.persist(s.sendBacklog, func() bool { return len(s.backlog) == 0 })
}

// persist calls send until done, and waits for room whenever the kernel has none.
func (s *socket) persist(send func() int, done func() bool) error {
	for stalls, sent := 0, 0; ; {
		err := s.usable(&s.out)
		if errors.Is(err, errTimedOut) && stalls < timeoutParts-1 {
			s.out.timeoutAt, stalls, err = 0, stalls+1, nil
		}
		switch {
		case err != nil:
			return err
		case s.writeErr != 0:
			return os.NewSyscallError("write", s.writeErr)
		case done():
			s.stalledSince = 0
			return nil
		}
		switch result := send(); {
		case result == again:
			s.stalledSince = cmp.Or(s.stalledSince, time.Since(epoch))
			s.watchForRoom()
			if s.writeErr == 0 {
				s.wait(&s.out, nil)
				s.countWrite(max(sent, trafficStep)) // One large write can fill a buffer long after it began.
				sent = 0
			}
		case result < 0:
			s.writeErr = unix.Errno(-result)
		default:
			s.out.timeoutAt = 0
			s.stalledSince = 0
			stalls = 0
			sent += result
		}
	}
}

func (s *socket) sendBacklog() int {
	result := s.transfer(unix.SYS_SENDTO, s.backlog, unix.MSG_NOSIGNAL)
	s.sent(result)
	return result
}

// sent takes the result of sending the backlog. The shard sends any rest when there is room.
func (s *socket) sent(result int) {
	switch {
	case result == len(s.backlog):
		s.backlog = nil
	case result < 0 && result != again:
		s.backlog, s.writeErr = nil, unix.Errno(-result)
	default:
		s.backlog = bytes.Clone(s.backlog[max(result, 0):]) // out of the batch's memory
		s.watchForRoom()
	}
}

func (s *socket) watchForRoom() {
	if !s.watched {
		s.watched = true
		if errno, failed := errors.AsType[unix.Errno](s.shard.control(unix.EPOLL_CTL_MOD, s)); failed {
			s.backlog, s.writeErr = nil, errno
		}
	}
}

func (s *socket) CloseWrite() error {
	s.begin(&s.out)
	defer s.end(&s.out)
	if err := s.flush(); err != nil {
		return err
	}
	return os.NewSyscallError("shutdown", unix.Shutdown(int(s.fd), unix.SHUT_WR))
}

// Close first sends the backlog. If that fails it resets, since bytes that Write took are lost.
func (s *socket) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.backlog) > 0 {
		// Held back until the shutdown, the last bytes share a packet with the end of the stream. To
		// leave that to close would lose them if input is unread, since close then resets.
		if s.sent(s.transfer(unix.SYS_SENDTO, s.backlog, unix.MSG_NOSIGNAL|unix.MSG_MORE)); len(s.backlog) == 0 {
			_, _, _ = unix.RawSyscall(unix.SYS_SHUTDOWN, uintptr(s.fd), unix.SHUT_WR, 0)
		}
	}
	if len(s.backlog) > 0 && !s.out.busy {
		s.out.busy = true
		s.out.timeout.CompareAndSwap(0, int64(closeTimeout/timeoutParts))
		_ = s.flush()
		s.out.busy = false
		s.out.changed.Broadcast()
	}
	return s.close(len(s.backlog) > 0)
}

func (s *socket) Abort() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.abort()
}

func (s *socket) abort() {
	if len(s.backlog) > 0 {
		s.sendBacklog()
	}
	_ = s.close(true)
}
