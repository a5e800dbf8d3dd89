package cache

// result is what a cache did with a request.
type result uint8

const (
	hit result = iota
	miss
	revalidated
	bypass
)

var resultNames = [...]string{hit: "hit", miss: "miss", revalidated: "revalidated", bypass: "bypass"}

func (s *Store) count(r result) { s.results[r].Add(1) }

// Figures returns the number of requests by their result, and the bytes that the store holds.
func (s *Store) Figures() (requests map[string]uint64, size int64) {
	requests = map[string]uint64{}
	for r, name := range resultNames {
		requests[name] = s.results[r].Load()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return requests, s.used
}
