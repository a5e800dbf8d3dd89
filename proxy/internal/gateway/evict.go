package gateway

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
	// A connection that has been idle for longIdle makes way for any new one. One that has not sent
	// its first request after silentFor makes way for another from its own address.
	longIdle, silentFor = 2 * time.Second, 100 * time.Millisecond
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
	// The sessions that may be idle, before and after their first request.
	fresh, used list.List
}

// trackedConn is a session's entry in the table.
type trackedConn struct {
	state atomic.Int64
	used  bool // it has left the fresh list; only the goroutine that reads the connection touches this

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

// markBusy protects the connection from eviction. It reports false if that has come first.
func (s *session) markBusy() bool {
	state := s.tracked.state.Load()
	if state <= 0 {
		return state != stateEvicted
	}
	return s.tracked.state.CompareAndSwap(state, stateBusy)
}

// markIdle lets a busy connection be evicted from the given time on.
func (s *session) markIdle(since time.Time) {
	c := &s.tracked
	if state := c.state.Load(); state > 0 || state == stateEvicted {
		return
	}
	if c.state.Swap(idleState(since)) == stateBusy && c.used {
		return
	}
	c.used = true
	t := &s.gateway.conns
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.address != nil {
		t.enlist(s, &c.address.used)
	}
}

// add enters a connection that has had no request.
func (t *connTable) add(s *session) {
	s.tracked.state.Store(idleState(s.quietSince))
	t.mu.Lock()
	defer t.mu.Unlock()
	t.attach(s)
}

// readdress counts a connection for the client that its PROXY header names.
func (t *connTable) readdress(s *session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.detach(s) {
		t.attach(s)
	}
}

// remove reports whether the connection was still there.
func (t *connTable) remove(s *session) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.detach(s)
}

func (t *connTable) attach(s *session) {
	key := addressKey(s.peer.Addr())
	address := t.addresses[key]
	if address == nil {
		address = &clientAddress{key: key, index: -1}
		t.addresses[key] = address
	}
	address.count++
	s.tracked.address = address
	t.enlist(s, &address.fresh)
}

func (t *connTable) detach(s *session) bool {
	address := s.tracked.address
	if address == nil {
		return false
	}
	s.tracked.unlist()
	s.tracked.address = nil
	address.count--
	t.rank(address)
	if address.count == 0 {
		delete(t.addresses, address.key)
	}
	return true
}

func (t *connTable) enlist(s *session, to *list.List) {
	c := &s.tracked
	c.unlist()
	c.list, c.element = to, to.PushBack(s)
	t.rank(c.address)
}

func (c *trackedConn) unlist() {
	if c.list != nil {
		c.list.Remove(c.element)
		c.list, c.element = nil, nil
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
func (g *Gateway) evictIdle(newcomer *session, at time.Time) bool {
	victim := g.conns.takeIdle(newcomer, at)
	if victim == nil {
		return false
	}
	g.connections.Add(-1)
	g.evicted.Add(1)
	_ = victim.socket.SetWriteDeadline(idleEpoch) // so that the close cannot wait
	_ = victim.socket.Close()
	return true
}

// takeIdle removes the connection that is to go, or returns nil.
func (t *connTable) takeIdle(newcomer *session, now time.Time) *session {
	t.mu.Lock()
	defer t.mu.Unlock()
	var own *clientAddress
	if newcomer != nil {
		own = t.addresses[addressKey(newcomer.peer.Addr())]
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
func (a *clientAddress) claimIdle(own *clientAddress, now time.Time) *session {
	latest := idleState(now)
	if own != nil && own.count >= a.count {
		latest = idleState(now.Add(-longIdle))
	}
	for {
		victim, since := longestIdle(&a.used, latest)
		if fresh, freshSince := longestIdle(&a.fresh, since); fresh != nil {
			victim, since = fresh, freshSince
		}
		if victim == nil && a == own {
			victim, since = newestIdle(&a.fresh, idleState(now.Add(-silentFor)))
		}
		if victim == nil || victim.tracked.state.CompareAndSwap(since, stateEvicted) {
			return victim
		}
	}
}

// longestIdle samples the front of a list for a connection that has been idle since latest or longer.
// Without one it returns latest. Busy connections leave the list.
func longestIdle(sessions *list.List, latest int64) (found *session, since int64) {
	since = latest
	next := sessions.Front()
	for sampled, left := 0, sessions.Len(); sampled < sampledConns && left > 0; left-- {
		element := next
		next = element.Next()
		s := element.Value.(*session)
		if s.tracked.state.CompareAndSwap(stateBusy, stateUnlisted) {
			s.tracked.unlist()
			continue
		}
		sampled++
		switch state := s.tracked.state.Load(); {
		case state <= 0:
		case state > since && sessions == &s.tracked.address.fresh: // that list is in the order of age
			return found, since
		case state > latest, state <= since && !s.socket.Drained():
			sessions.MoveToBack(element) // so that the next sample has others
		case state <= since:
			found, since = s, state
		}
	}
	return found, since
}

// newestIdle samples the back of a list. So a flood of connections replaces itself, and not the
// connections that were there before it.
func newestIdle(sessions *list.List, latest int64) (found *session, since int64) {
	element := sessions.Back()
	for sampled := 0; sampled < sampledConns && element != nil; sampled++ {
		s := element.Value.(*session)
		if state := s.tracked.state.Load(); state > 0 && state <= latest && s.socket.Drained() {
			return s, state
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
