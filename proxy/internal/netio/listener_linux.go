package netio

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

type listener struct {
	socket *socket
	shards sharded
	addr   net.Addr
}

func (d sharded) listener(ln *net.TCPListener) (Listener, error) {
	addr := ln.Addr()
	fd, err := detach(ln)
	if err != nil {
		return nil, err
	}
	// Accepted sockets inherit these, which saves five system calls on each.
	for _, option := range [][3]int{
		{unix.IPPROTO_TCP, unix.TCP_NODELAY, 1},
		{unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1},
		{unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, int(keepAlive.Idle.Seconds())},
		{unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, int(keepAlive.Interval.Seconds())},
		{unix.IPPROTO_TCP, unix.TCP_KEEPCNT, keepAlive.Count},
	} {
		if err := unix.SetsockoptInt(fd, option[0], option[1], option[2]); err != nil {
			_ = unix.Close(fd)
			return nil, os.NewSyscallError("setsockopt", err)
		}
	}
	s, err := d[0].adopt(fd, netip.AddrPort{})
	if err != nil {
		return nil, err
	}
	return &listener{socket: s, shards: d, addr: addr}, nil
}

func (l *listener) Accept() (Conn, error) {
	fd, peer, err := l.socket.accept()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		_ = l.Close()
		err = net.ErrClosed
	}
	if err != nil {
		return nil, err
	}
	s, err := l.shards.leastBusy().adopt(fd, peer)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (l *listener) Stop()          { _ = l.socket.SetReadDeadline(time.Now()) }
func (l *listener) Close() error   { return l.socket.Close() }
func (l *listener) Addr() net.Addr { return l.addr }

// accept looks at the deadline only when the queue is empty.
func (s *socket) accept() (int, netip.AddrPort, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for !s.closed {
		var addr unix.RawSockaddrInet6 // large enough for IPv4 too
		size := uint32(unsafe.Sizeof(addr))
		fd, _, errno := unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(s.fd), uintptr(unsafe.Pointer(&addr)),
			uintptr(unsafe.Pointer(&size)), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
		switch errno {
		case 0:
			return int(fd), decodeAddress(&addr), nil
		case unix.EINTR, unix.ECONNABORTED:
		case unix.EAGAIN:
			if err := s.usable(&s.in); err != nil {
				return -1, netip.AddrPort{}, err
			}
			s.wait(&s.in, nil)
		default:
			return -1, netip.AddrPort{}, os.NewSyscallError("accept", errno)
		}
	}
	return -1, netip.AddrPort{}, net.ErrClosed
}

func decodeAddress(raw *unix.RawSockaddrInet6) netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&raw.Port))[:])
	if raw.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(raw)).Addr), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(raw.Addr).Unmap(), port)
}
