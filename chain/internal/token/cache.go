package token

import (
	"hash/maphash"
	"sync"
)

// In all, 32,768 tokens and 16 MB of their text.
const (
	cacheShards    = 16
	maxShardTokens = 2048
	maxShardText   = 1 << 20
)

// cache remembers tokens whose signatures were good. Whether one still counts is decided at each use.
type cache struct {
	seed   maphash.Seed
	shards [cacheShards]cacheShard
}

type cacheShard struct {
	mu     sync.RWMutex
	byText map[string]*token
	size   int
	_      [24]byte // fills the cache line
}

func newCache() *cache { return &cache{seed: maphash.MakeSeed()} }

// shard goes by the end of the signature, which is as good as random.
func (c *cache) shard(text []byte) *cacheShard {
	return &c.shards[maphash.Bytes(c.seed, text[max(len(text)-16, 0):])%cacheShards]
}

func (c *cache) get(text []byte) *token {
	s := c.shard(text)
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.byText[string(text)]
}

// put drops tokens at random when the shard is full, which spares a hit any bookkeeping.
func (c *cache) put(text []byte, t *token, now float64) {
	s := c.shard(text)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byText == nil {
		s.byText = map[string]*token{}
	}
	s.remove(string(text))
	const sample = 4 // looked at for each put, so that dead tokens go before the shard is full
	seen := 0
	for old, cached := range s.byText {
		full := len(s.byText) >= maxShardTokens || s.size+len(text) > maxShardText
		if full || cached.expires <= now || cached.key.retired.Load() {
			s.remove(old)
		}
		if seen++; seen >= sample && !full {
			break
		}
	}
	s.byText[string(text)], s.size = t, s.size+len(text)
}

func (s *cacheShard) remove(text string) {
	if s.byText[text] != nil {
		delete(s.byText, text)
		s.size -= len(text)
	}
}
