package cache

import (
	"sync"
	"sync/atomic"

	"sluice/chain"
)

// overhead is about what an entry costs besides its texts, with its head and its places in the maps.
const overhead = 768

// entry is one of three things: a response, the variance that leads from a primary key to the
// responses, or a note that the responses under its key cannot be stored.
type entry struct {
	key       key
	partition *partition

	head     *head
	body     []byte
	versions [2]version
	variance *variance
	note     *unstorable

	size    int64 // reserved for it
	users   int   // requests that read or fill it
	indexed bool
	links   [2]link // while it is indexed and has no users
}

// Close ends one request's use of the entry.
func (e *entry) Close() error {
	s := e.partition.store
	s.mu.Lock()
	defer s.mu.Unlock()
	s.release(e)
	return nil
}

// partition is one filter's share of the store.
type partition struct {
	account
	store *Store
	id    uint64
	limit int64
}

// Store holds the responses of all caches, so that together they take at most half of the memory
// budget. An entry counts until its last reader is done, even if it was evicted before.
type Store struct {
	mu sync.Mutex
	account
	budget    *chain.Budget
	entries   map[key]*entry
	fetches   map[key]*fetch
	resources map[key]*resource

	partitions atomic.Uint64
	results    [len(resultNames)]atomic.Uint64
}

func newStore() *Store {
	return &Store{entries: map[key]*entry{}, fetches: map[key]*fetch{}, resources: map[key]*resource{}}
}

func (s *Store) newPartition(limit int64) *partition {
	return &partition{store: s, id: s.partitions.Add(1), limit: limit, account: account{idle: lruList{link: 1}}}
}

// purge frees the entries of a filter that is no longer in use.
func (p *partition) purge() {
	for more := true; more; {
		p.store.mu.Lock()
		if more = p.idle.oldest != nil; more {
			p.store.unindex(p.idle.oldest)
		}
		p.store.mu.Unlock()
	}
}

// variance returns what leads from a primary key to its responses, or nil.
func (s *Store) variance(primary key) *variance {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.entries[primary]
	if e == nil {
		return nil
	}
	s.acquire(e)
	s.release(e)
	return e.variance
}

// response returns a stored response that no write has outdated. The caller closes the entry.
func (s *Store) response(variant key) (*entry, *head) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.entries[variant]
	if e == nil || e.head == nil {
		return nil, nil
	}
	if e.outdated() {
		s.unindex(e)
		return nil, nil
	}
	s.acquire(e)
	return e, e.head
}

// resize changes what is reserved for an entry that is in use. It reports false if there is no room.
func (s *Store) resize(e *entry, size int64, budget *chain.Budget) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.resizeLocked(e, size, budget)
}

// publish makes a complete response the one for its key.
func (s *Store) publish(e *entry, primary key, v *variance, budget *chain.Budget) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e.outdated() {
		return
	}
	s.index(e)
	if old := s.entries[primary]; old != nil && old.variance != nil && old.variance.equal(v) {
		return
	}
	size := int64(overhead)
	for _, name := range v.names {
		size += 16 + int64(len(name))
	}
	s.add(&entry{key: primary, partition: e.partition, variance: v}, size, budget)
}

// refresh gives a revalidated response its new head.
func (s *Store) refresh(e *entry, h *head, budget *chain.Budget) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.resizeLocked(e, e.size-e.head.size()+h.size(), budget) {
		e.head = h
	} else {
		s.unindex(e)
	}
}

func (s *Store) remove(e *entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unindex(e)
}

// The methods below need the lock.

// add stores an entry that nobody goes on to use, if there is room.
func (s *Store) add(e *entry, size int64, budget *chain.Budget) {
	e.users = 1
	if s.resizeLocked(e, size, budget) {
		s.index(e)
	}
	s.release(e)
}

func (s *Store) resizeLocked(e *entry, size int64, budget *chain.Budget) bool {
	s.budget = budget
	growth := size - e.size
	if growth <= 0 {
		budget.Release(-growth)
	} else if !s.makeRoom(e.partition, growth) || !budget.Reserve(growth) {
		return false
	}
	s.used += growth
	e.partition.used += growth
	e.size = size
	return true
}

// makeRoom evicts the least recently used entries, unless even that would not be enough.
func (s *Store) makeRoom(p *partition, size int64) bool {
	_, budget, _ := s.budget.Usage()
	if p.busy()+size > p.limit || s.busy()+size > budget/2 {
		return false
	}
	for p.used+size > p.limit {
		s.unindex(p.idle.oldest)
	}
	for s.used+size > budget/2 {
		s.unindex(s.idle.oldest)
	}
	return true
}

// index takes an entry that is in use.
func (s *Store) index(e *entry) {
	if old := s.entries[e.key]; old != nil {
		s.unindex(old)
	}
	s.entries[e.key] = e
	e.indexed = true
}

func (s *Store) unindex(e *entry) {
	if !e.indexed {
		return
	}
	s.acquire(e)
	delete(s.entries, e.key)
	e.indexed = false
	s.release(e)
}

func (s *Store) acquire(e *entry) {
	if e.users == 0 {
		s.idle.remove(e)
		e.partition.idle.remove(e)
	}
	e.users++
}

func (s *Store) release(e *entry) {
	e.users--
	switch {
	case e.users > 0:
	case e.indexed:
		s.idle.push(e)
		e.partition.idle.push(e)
	default:
		s.resizeLocked(e, 0, s.budget)
		s.unwatch(e)
	}
}
