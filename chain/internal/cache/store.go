package cache

import (
	"container/list"
	"sync"
	"time"
)

// overhead is about what an entry costs besides its texts.
const overhead = 256

// entry is a stored reply. One with vary is only a signpost to the entries for each variant.
type entry struct {
	key     string
	expires time.Time
	vary    []string

	status   int
	header   []byte
	idHeader string // held the first request's id
	body     []byte
}

func (e *entry) size() int64 {
	size := overhead + len(e.key) + cap(e.header) + cap(e.body)
	for _, name := range e.vary {
		size += 16 + len(name)
	}
	return int64(size)
}

// store drops the least recently used entries to stay within its size.
type store struct {
	mu     sync.Mutex
	room   int64
	byKey  map[string]*list.Element
	recent list.List
}

func (s *store) get(key []byte, now time.Time) *entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	element := s.byKey[string(key)]
	if element == nil {
		return nil
	}
	e := element.Value.(*entry)
	if !now.Before(e.expires) {
		s.remove(element)
		return nil
	}
	s.recent.MoveToFront(element)
	return e
}

func (s *store) put(e *entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if old := s.byKey[e.key]; old != nil {
		s.remove(old)
	}
	s.byKey[e.key] = s.recent.PushFront(e)
	for s.room -= e.size(); s.room < 0; {
		s.remove(s.recent.Back())
	}
}

func (s *store) remove(element *list.Element) {
	e := s.recent.Remove(element).(*entry)
	delete(s.byKey, e.key)
	s.room += e.size()
}
