package rate

import (
	"hash/maphash"
	"math/bits"
	"sync"
	"time"
)

// The table's shape: at most 2,031,616 buckets in 32 MB.
const (
	shardBits = 6
	maxSets   = 1024 // in a shard
	ways      = 31   // buckets in a set
)

// pace is a bucket's size and speed.
type pace struct {
	interval time.Duration // in which one token comes back
	burst    int64
}

// verdict is a bucket's answer.
type verdict struct {
	remaining int64
	wait      time.Duration // until the request would pass; 0 if it does
}

// buckets holds the token buckets of one pace.
//
// A bucket is one number: the time at which it will be full again. So a full bucket needs no
// memory, and its slot is free. A key, known by its hash, lives in one small set of slots. When a
// set runs out, its shard doubles. At the largest size, the fullest bucket of the set is forgotten,
// but never one that would refuse a request; with only those left, newcomers share a spare.
type buckets struct {
	pace
	seed   maphash.Seed
	epoch  time.Time
	shards [1 << shardBits]shard
}

type shard struct {
	mu   sync.Mutex
	sets []set
	_    [32]byte // fills the cache line
}

type set struct {
	keys   [ways]uint64
	fullAt [ways]time.Duration
	spare  time.Duration
}

func newBuckets(p pace) *buckets {
	return &buckets{pace: p, seed: maphash.MakeSeed(), epoch: time.Now()}
}

// scope returns what sets one limiter's keys apart from the others'.
func (b *buckets) scope(name string) uint64 {
	return bits.RotateLeft64(maphash.String(b.seed, name), 1)
}

// take spends cost tokens of the key's bucket, if it has them.
func (b *buckets) take(scope uint64, key []byte, cost int64) verdict {
	hash := scope ^ maphash.Bytes(b.seed, key)
	price := time.Duration(cost) * b.interval
	credit := time.Duration(b.burst)*b.interval - price // the largest debt at which a request passes
	s := &b.shards[hash>>(64-shardBits)]
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Since(b.epoch) // under the lock, so that no bucket sees time go back
	fullAt := s.find(hash, now, credit)
	debt := max(*fullAt-now, 0)
	if debt > credit {
		return verdict{remaining: int64((credit + price - debt) / b.interval), wait: debt - credit}
	}
	*fullAt = now + debt + price
	return verdict{remaining: int64((credit - debt) / b.interval)}
}

// find returns the key's bucket, and makes room for it if it has none.
func (s *shard) find(hash uint64, now, credit time.Duration) *time.Duration {
	if s.sets == nil {
		s.sets = make([]set, 1)
	}
	for {
		set := &s.sets[hash&uint64(len(s.sets)-1)]
		for i := range set.keys {
			if set.keys[i] == hash {
				return &set.fullAt[i]
			}
		}
		fullest := 0
		for i := range set.fullAt {
			if set.fullAt[i] < set.fullAt[fullest] {
				fullest = i
			}
		}
		switch debt := set.fullAt[fullest] - now; {
		case debt > 0 && len(s.sets) < maxSets:
			s.double()
		case debt > credit:
			return &set.spare
		default:
			set.keys[fullest], set.fullAt[fullest] = hash, 0
			return &set.fullAt[fullest]
		}
	}
}

// double splits each set in two. A bucket keeps its place within its set.
func (s *shard) double() {
	sets := make([]set, 2*len(s.sets))
	for i := range s.sets {
		for way, hash := range s.sets[i].keys {
			if fullAt := s.sets[i].fullAt[way]; fullAt > 0 {
				to := &sets[hash&uint64(len(sets)-1)]
				to.keys[way], to.fullAt[way] = hash, fullAt
			}
		}
	}
	s.sets = sets
}
