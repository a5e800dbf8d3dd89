package listener

import (
	"container/heap"
	"container/list"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// ipv6Site is the prefix that counts as one address. One customer can have all of it.
	ipv6Site = 48
	// LongIdle is how long a connection must have been idle to make way for any new one.
	LongIdle = 2 * time.Second
	// SilentFor is how long it may be without a first request before it makes way for another from its own address.
	SilentFor = 100 * time.Millisecond
	// An eviction looks at this many idle connections of a list, and at this many addresses.
	sampledConns, sampledAddresses = 16, 8
)

// The states of a tracked connection. A positive one is the time since which it has been idle.
const (
	stateBusy     = 0
	stateUnlisted = -1 // busy, and in no list
	stateEvicted  = -2
)

// idleEpoch is the origin of the idle times. It lies before any time that an eviction asks about.
var idleEpoch = time.Now().Add(-time.Hour)

// connTable finds the idle connections of the address that has the most connections.
//
// A request takes no lock here. A busy connection stays in its list until an eviction meets it, and
// only then has to enter again.
type connTable struct {
	mu        sync.Mutex
	addresses map[netip.Addr]*clientAddress
	byCount   addressHeap // those with a listed connection
}

type clientAddress struct {
	key   netip.Addr
	count int
	index int // in byCount, or -1
	// The conns that may be idle, before and after their first request.
	fresh, used list.List
}

// trackedConn is a connection's entry in the table.
type trackedConn struct {
	state atomic.Int64
	used  atomic.Bool // It has left the fresh list.

	// These are under the table's lock.
	address *clientAddress // nil once it is removed
	list    *list.List
	element *list.Element
}

func addressKey(peer netip.Addr) netip.Addr {
	if peer.Is6() {
		return netip.PrefixFrom(peer, ipv6Site).Masked().Addr()
	}
	return peer
}

func idleState(since time.Time) int64 { return max(int64(since.Sub(idleEpoch)), 1) }

// MarkBusy protects the connection from eviction. It reports false if that has come first.
func (c *Conn) MarkBusy() bool {
	state := c.tracked.state.Load()
	if state <= 0 {
		return state != stateEvicted
	}
	return c.tracked.state.CompareAndSwap(state, stateBusy)
}

// MarkIdle lets a busy connection be evicted from the given time on.
func (c *Conn) MarkIdle(since time.Time) {
	entry := &c.tracked
	if state := entry.state.Load(); state > 0 || state == stateEvicted {
		return
	}
	if entry.state.Swap(idleState(since)) == stateBusy && entry.used.Load() {
		return
	}
	entry.used.Store(true)
	t := &c.server.table
	t.mu.Lock()
	defer t.mu.Unlock()
	if entry.address != nil {
		t.enlist(c, &entry.address.used)
	}
}

// Evictable returns from when on the connection may be evicted, unless it is busy.
func (c *Conn) Evictable() (since time.Time, idle bool) {
	state := c.tracked.state.Load()
	return idleEpoch.Add(time.Duration(state)), state > 0
}

// evicted reports that the connection has been closed to make room.
func (c *Conn) evicted() bool { return c.tracked.state.Load() == stateEvicted }

// add enters a connection that has had no request.
func (t *connTable) add(c *Conn) {
	c.tracked.state.Store(idleState(c.idleSince))
	t.mu.Lock()
	defer t.mu.Unlock()
	t.attach(c)
}

// readdress counts a connection for the client that its PROXY header names.
func (t *connTable) readdress(c *Conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.detach(c) {
		t.attach(c)
	}
}

// remove reports whether the connection was still there.
func (t *connTable) remove(c *Conn) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.detach(c)
}

func (t *connTable) attach(c *Conn) {
	if t.addresses == nil {
		t.addresses = map[netip.Addr]*clientAddress{}
	}
	key := addressKey(c.Info.Peer.Addr())
	address := t.addresses[key]
	if address == nil {
		address = &clientAddress{key: key, index: -1}
		t.addresses[key] = address
	}
	address.count++
	c.tracked.address = address
	t.enlist(c, &address.fresh)
}

func (t *connTable) detach(c *Conn) bool {
	address := c.tracked.address
	if address == nil {
		return false
	}
	c.tracked.unlist()
	c.tracked.address = nil
	address.count--
	t.rank(address)
	if address.count == 0 {
		delete(t.addresses, address.key)
	}
	return true
}

func (t *connTable) enlist(c *Conn, to *list.List) {
	entry := &c.tracked
	entry.unlist()
	entry.list = to
	entry.element = to.PushBack(c)
	t.rank(entry.address)
}

func (c *trackedConn) unlist() {
	if c.list != nil {
		c.list.Remove(c.element)
		c.list = nil
		c.element = nil
	}
}

// rank puts an address in its place in byCount.
func (t *connTable) rank(address *clientAddress) {
	listed := address.fresh.Len()+address.used.Len() > 0
	switch {
	case listed && address.index < 0:
		heap.Push(&t.byCount, address)
	case listed:
		heap.Fix(&t.byCount, address.index)
	case address.index >= 0:
		heap.Remove(&t.byCount, address.index)
	}
}

// evictIdle closes an idle connection, to make room for a new one or, with nil, for something else.
// It reports whether one was idle at the given time.
func (s *Server) evictIdle(newcomer *Conn, at time.Time) bool {
	victim := s.table.takeIdle(newcomer, at)
	if victim == nil {
		return false
	}
	s.connections.Add(-1)
	s.evicted.Add(1)
	_ = victim.socket.SetWriteDeadline(idleEpoch) // so that the close cannot wait
	_ = victim.socket.Close()
	return true
}

// takeIdle removes the connection that is to go, or returns nil.
func (t *connTable) takeIdle(newcomer *Conn, now time.Time) *Conn {
	t.mu.Lock()
	defer t.mu.Unlock()
	var own *clientAddress
	if newcomer != nil {
		own = t.addresses[addressKey(newcomer.Info.Peer.Addr())]
	}
	var tried []*clientAddress
	defer func() {
		for _, address := range tried {
			t.rank(address)
		}
	}()
	for len(t.byCount) > 0 && len(tried) < sampledAddresses {
		address := heap.Pop(&t.byCount).(*clientAddress)
		if victim := address.claimIdle(own, now); victim != nil {
			t.detach(victim)
			return victim
		}
		if address.fresh.Len()+address.used.Len() > 0 {
			tried = append(tried, address)
		}
	}
	return nil
}

// claimIdle marks one of the address's connections as evicted, for a newcomer from own. Unless that
// address has fewer connections, those that may be about to send a request are spared.
func (a *clientAddress) claimIdle(own *clientAddress, now time.Time) *Conn {
	latest := idleState(now)
	if own != nil && own.count >= a.count {
		latest = idleState(now.Add(-LongIdle))
	}
	for {
		victim, since := longestIdle(&a.used, latest)
		if fresh, freshSince := longestIdle(&a.fresh, since); fresh != nil {
			victim, since = fresh, freshSince
		}
		if victim == nil && a == own {
			victim, since = newestIdle(&a.fresh, idleState(now.Add(-SilentFor)))
		}
		if victim == nil || victim.tracked.state.CompareAndSwap(since, stateEvicted) {
			return victim
		}
	}
}

// longestIdle samples the front of a list for a connection that has been idle since latest or longer.
// Without one it returns latest. Busy connections leave the list.
func longestIdle(conns *list.List, latest int64) (found *Conn, since int64) {
	since = latest
	next := conns.Front()
	for sampled, left := 0, conns.Len(); sampled < sampledConns && left > 0; left-- {
		element := next
		next = element.Next()
		c := element.Value.(*Conn)
		if c.tracked.state.CompareAndSwap(stateBusy, stateUnlisted) {
			c.tracked.unlist()
			continue
		}
		sampled++
		switch state := c.tracked.state.Load(); {
		case state <= 0:
		case state > since && conns == &c.tracked.address.fresh: // that list is in the order of age
			return found, since
		case state > latest, state <= since && !c.socket.Drained():
			conns.MoveToBack(element) // so that the next sample has others
		case state <= since:
			found, since = c, state
		}
	}
	return found, since
}

// newestIdle samples the back of a list. So a flood of connections replaces itself, and not the
// connections that were there before it.
func newestIdle(conns *list.List, latest int64) (found *Conn, since int64) {
	element := conns.Back()
	for sampled := 0; sampled < sampledConns && element != nil; sampled++ {
		c := element.Value.(*Conn)
		if state := c.tracked.state.Load(); state > 0 && state <= latest && c.socket.Drained() {
			return c, state
		}
		element = element.Prev()
	}
	return nil, 0
}

// addressHeap has the address with the most connections first.
type addressHeap []*clientAddress

func (h *addressHeap) Len() int           { return len(*h) }
func (h *addressHeap) Less(i, j int) bool { return (*h)[i].count > (*h)[j].count }

func (h *addressHeap) Swap(i, j int) {
	all := *h
	all[i], all[j] = all[j], all[i]
	all[i].index, all[j].index = i, j
}

func (h *addressHeap) Push(value any) {
	address := value.(*clientAddress)
	address.index = len(*h)
	*h = append(*h, address)
}

func (h *addressHeap) Pop() any {
	last := len(*h) - 1
	address := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	address.index = -1
	return address
}
