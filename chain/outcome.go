package chain

import (
	"iter"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// Outcome is how a filter fared with a request, over all its phases.
type Outcome uint8

// The outcomes. A filter whose turn never came has none.
const (
	Success Outcome = iota
	Skipped
	Disabled
	Failed

	undecided // its turn has not come
	due       // it applies, and none of its phases has run yet
)

func (o Outcome) String() string {
	return [...]string{"success", "skipped", "disabled", "failed", "undecided", "due"}[o]
}

// Tally counts the outcomes of the filters of one name, in a cache line per shard.
type Tally [64]struct {
	counts [Failed + 1]atomic.Uint64
	_      [32]byte
}

func (t *Tally) count(shard int, outcome Outcome) {
	if t != nil && outcome <= Failed {
		t[shard%len(t)].counts[outcome].Add(1)
	}
}

// Sum returns the count of one outcome.
func (t *Tally) Sum(outcome Outcome) (sum uint64) {
	for i := range t {
		sum += t[i].counts[outcome].Load()
	}
	return sum
}

// Tallies keeps a Tally per filter name, across reloads. The zero value is ready.
type Tallies struct {
	mu     sync.Mutex
	byName map[string]*Tally
}

// Of returns a name's tally, or nil if t is nil.
func (t *Tallies) Of(name string) *Tally {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byName == nil {
		t.byName = map[string]*Tally{}
	}
	if t.byName[name] == nil {
		t.byName[name] = new(Tally)
	}
	return t.byName[name]
}

// All yields the tallies in the order of their names.
func (t *Tallies) All() iter.Seq2[string, *Tally] {
	return func(yield func(string, *Tally) bool) {
		t.mu.Lock()
		byName := maps.Clone(t.byName)
		t.mu.Unlock()
		for _, name := range slices.Sorted(maps.Keys(byName)) {
			if !yield(name, byName[name]) {
				return
			}
		}
	}
}
