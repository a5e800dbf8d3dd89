package listener

import (
	"maps"
	"slices"
	"sync"
)

// connSet has the connections of one shard.
type connSet struct {
	mu     sync.Mutex
	parked map[*Conn]bool
}

// park sets the deadline under the lock, so that it cannot undo that of a drain.
func (s *connSet) park(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.parked == nil {
		s.parked = map[*Conn]bool{}
	}
	s.parked[c] = true
	_ = c.socket.SetReadDeadline(c.idleDeadline())
}

func (s *connSet) unpark(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.parked[c] = false
}

func (s *connSet) isParked(c *Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.parked[c]
}

func (s *connSet) remove(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.parked, c)
}

func (s *connSet) appendTo(list []*Conn) []*Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.AppendSeq(list, maps.Keys(s.parked))
}

// shortenIdleWaits is for the start of a drain.
func (s *connSet) shortenIdleWaits() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c, parked := range s.parked {
		if parked {
			_ = c.socket.SetReadDeadline(c.idleDeadline())
		}
	}
}
