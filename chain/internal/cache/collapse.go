package cache

import (
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"sluice/chain"
)

const (
	// maxWait is how long a request waits for the responses to others before it asks for itself.
	maxWait = 5 * time.Second
	// maxBodyWait is how long others wait for a body. It comes at its first client's pace, and may never end.
	maxBodyWait = time.Second
	// watchInterval is how often a waiting request looks whether its client is still there.
	watchInterval = 500 * time.Millisecond
	// unstorableFor is how long requests do not wait for each other after a response that could not be stored.
	unstorableFor = time.Minute
)

// fetch is a request on its way to the upstream, for which others with its key wait.
type fetch struct {
	key     key
	entry   *entry // that it fills
	waiters int
	// answered is set once the head of the upstream's response has come.
	answered atomic.Bool
	done     chan struct{}
	next     advice
}

// advice is what a fetch that ends tells the requests that waited for it.
type advice bool

const (
	askYourself advice = false
	lookAgain   advice = true
)

func lookAgainIf(worthIt bool) advice { return advice(worthIt) }

// unstorable is the note that keeps requests from waiting for a response that they cannot use.
type unstorable struct{ until time.Time }

// join returns the fetch for a key, and whether another request leads it. There is none where waiting
// is known to be of no use. Seen is the response that the caller found wanting, if any.
func (s *Store) join(k key, e *entry, seen *head, now time.Time) (f *fetch, running bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if stored := s.entries[k]; stored != nil {
		if stored.note != nil && now.Before(stored.note.until) {
			return nil, false
		}
		if stored.variance != nil || (stored.head != nil && stored.head != seen) {
			return justStored, true
		}
	}
	// After a write, the response to an earlier request will not be stored.
	if f = s.fetches[k]; f != nil && !f.entry.outdated() {
		f.waiters++
		return f, true
	}
	f = &fetch{key: k, entry: e, done: make(chan struct{})}
	s.fetches[k] = f
	return f, false
}

// justStored stands for a fetch that ended between a request's lookup and its join.
var justStored = new(fetch)

// finish lets the waiting requests go on. Only the first call counts.
func (s *Store) finish(f *fetch, next advice) {
	if f == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-f.done:
		return
	default:
	}
	if s.fetches[f.key] == f {
		delete(s.fetches, f.key)
	}
	f.next = next
	close(f.done)
}

// noteUnstorable makes the note for a fetch, if any request has waited for it in vain.
func (s *Store) noteUnstorable(f *fetch, budget *chain.Budget) {
	if f == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if old := s.entries[f.key]; f.waiters > 0 && (old == nil || old.note != nil) {
		note := &unstorable{until: time.Now().Add(unstorableFor)}
		s.add(&entry{key: f.key, partition: f.entry.partition, note: note}, overhead, budget)
	}
}

var errWaitedTooLong = chain.Fail(http.StatusGatewayTimeout, errors.New("the upstream did not answer the same request of another client in time"))

// await waits for another request's fetch, up to a time. It reports whether to look into the store again.
func (r *request) await(f *fetch, until time.Time) (bool, error) {
	if f == justStored {
		return true, nil
	}
	x, start := r.x, time.Now()
	defer func() {
		// The upstream is well, so a call of the request's own is not to be cut short by the wait.
		if !x.Deadline.IsZero() && f.answered.Load() {
			x.Deadline = x.Deadline.Add(time.Since(start))
		}
	}()
	for time.Now().Before(until) {
		wait := min(time.Until(until), watchInterval)
		if !x.Deadline.IsZero() && !f.answered.Load() {
			wait = min(wait, time.Until(x.Deadline))
		}
		if wait <= 0 {
			return false, errWaitedTooLong
		}
		select {
		case <-f.done:
			return f.next == lookAgain, nil
		case <-time.After(wait):
		}
		if err := r.upstream.Abandoned(); err != nil {
			return false, err
		}
	}
	return false, nil
}
