package netio

import (
	"errors"
	"fmt"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// sharded is the driver for Linux.
type sharded []*shard

func openPoll(shards int) (*Network, error) { return openSharded(Poll, shards) }

func openUring(shards int) (*Network, error) { return openSharded(Uring, shards) }

func openSharded(mode string, count int) (*Network, error) {
	var shards sharded
	pipes := min(maxPipes, DescriptorLimit()/descriptorsPerPipe/count)
	buffers := newKernelBuffers()
	for index := range count {
		s, err := startShard(index, mode == Uring, pipes, buffers)
		if err != nil {
			shards.close()
			return nil, err
		}
		shards = append(shards, s)
	}
	return &Network{driver: shards, mode: mode, shards: count}, nil
}

func (d sharded) close() {
	for _, s := range d {
		s.stop()
	}
}

func (d sharded) sockets() (count int) {
	for _, s := range d {
		count += int(s.load.Load())
	}
	return count
}

func (d sharded) batchAlways() {
	for _, s := range d {
		s.batch.always.Store(true)
	}
}

func (d sharded) dial(dialer *net.Dialer, address string, shard, openSockets int) (Conn, error) {
	small := d[shard].buffers.tooMany(openSockets)
	if small {
		dialer.Control = connectWithSmallBuffer
	}
	c, err := dialTCP(dialer, address)
	if err != nil {
		return nil, err
	}
	peer := peerOf(c)
	fd, err := detach(c)
	if err != nil {
		return nil, err
	}
	s, err := d[shard].adopt(fd, peer)
	if err != nil {
		return nil, err
	}
	if small {
		s.keepBufferSmall()
	}
	return s, nil
}

// leastBusy is the shard with the fewest sockets, the first of them on a tie.
func (d sharded) leastBusy() *shard {
	best := d[0]
	for _, s := range d[1:] {
		if s.load.Load() < best.load.Load() {
			best = s
		}
	}
	return best
}

// detach takes a socket away from package net and its poller.
func detach(c interface {
	syscall.Conn
	Close() error
}) (fd int, err error) {
	defer c.Close()
	raw, err := c.SyscallConn()
	if err != nil {
		return -1, err
	}
	var dupErr error
	err = raw.Control(func(original uintptr) { fd, dupErr = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, dupErr); err != nil {
		return -1, fmt.Errorf("duplicating a socket: %w", err)
	}
	return fd, nil
}
