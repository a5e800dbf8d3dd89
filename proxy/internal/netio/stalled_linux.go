package netio

import (
	"cmp"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// leastPiledUp is the unread input from which a reset is worth it.
const leastPiledUp = 32 << 10

func (d sharded) abortStalled(most int) int {
	writers := d.stalledWriters()
	aborted := min(most, len(writers))
	for _, longest := range writers[:aborted] {
		longest.socket.Abort()
	}
	// This takes a system call for each socket, and meanwhile their peers go on filling them.
	for s := range d.lockedSockets {
		if aborted == most {
			break
		}
		if unread, _ := unix.IoctlGetInt(int(s.fd), unix.SIOCINQ); unread >= leastPiledUp {
			s.abort()
			aborted++
		}
	}
	return aborted
}

type stall struct {
	socket *socket
	since  time.Duration
}

// stalledWriters returns the longest stall first.
func (d sharded) stalledWriters() (stalls []stall) {
	for s := range d.lockedSockets {
		if s.out.waiting {
			stalls = append(stalls, stall{s, s.stalledSince})
		}
	}
	slices.SortFunc(stalls, func(a, b stall) int { return cmp.Compare(a.since, b.since) })
	return stalls
}

// lockedSockets yields the open sockets, each while it is locked. It skips one that is in use: that is not
// stalled, and on a busy machine its goroutine may not run again for long.
func (d sharded) lockedSockets(yield func(*socket) bool) {
	for _, s := range d {
		s.mu.Lock()
		sockets := slices.Clone(s.sockets)
		s.mu.Unlock()
		for _, sock := range sockets {
			if sock == nil || !sock.mu.TryLock() {
				continue
			}
			more := sock.closed || yield(sock)
			sock.mu.Unlock()
			if !more {
				return
			}
		}
	}
}
