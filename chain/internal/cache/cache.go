// Package cache holds the LocalResponseCache filter, a shared cache by RFC 9111. A hit stands in for the
// call of the upstream and for nothing else, so every filter runs for every request.
package cache

import (
	"net/http"
	"runtime"
	"sync"
	"time"

	"sluice/chain"
	"sluice/chain/internal/cachecontrol"
	"sluice/chain/internal/caller"
	"sluice/conf"
)

// maxLookups bounds how often a request looks into the store. The first response for a URL shows what it
// varies by, the second may be this request's variant, and one more fetch may lose its client.
const maxLookups = 4

type cache struct {
	partition  *partition
	timeToLive time.Duration
	ignored    []string // headers that stay out of the key
	config     *conf.Config
}

type storeKey struct{}

// New keeps responses to GET in memory, per route.
func New(s *chain.Setup) chain.Filter {
	c := &cache{timeToLive: s.Duration("timeToLive", 5*time.Minute, time.Millisecond), config: caller.Settings(s)}
	size := s.Size("size", -1)
	warnings := c.warnings(size)
	if size < 0 {
		size = 32 << 20
	}
	c.partition = chain.Shared(s, storeKey{}, newStore).newPartition(size)
	for _, name := range s.Names("ignoreHeaders") {
		c.ignored = append(c.ignored, s.CheckHeaderName("ignoreHeaders", name))
	}
	runtime.AddCleanup(c, (*partition).purge, c.partition)
	return chain.Filter{Order: new(-4), Warnings: warnings, Pre: func(x *chain.Exchange) error {
		if x.DryRun {
			caller.Remark(x, "a dry run neither reads nor fills the cache")
		} else {
			x.Intercept(c)
		}
		return nil
	}}
}

// request is one request's way through a cache.
type request struct {
	cache    *cache
	x        *chain.Exchange
	upstream chain.Upstream

	wanted   directives
	idHeader string
	guarded  bool
	personal bool // the client sent something like credentials
	primary  key

	// sent and answered are the times of the latest call of the upstream.
	sent, answered time.Time

	// head is that of the response, if it is stored or may be.
	head *head
	// Until the review, a new response waits in fill, and a revalidated one in stale.
	fill  *fill
	stale lookup
	// ownVary is the upstream's, without what filters add.
	ownVary variance
	encoded bool // by the upstream
}

var requests = sync.Pool{New: func() any { return new(request) }}

// Intercept implements chain.Interceptor.
func (c *cache) Intercept(x *chain.Exchange, upstream chain.Upstream) error {
	r := requests.Get().(*request)
	*r = request{cache: c, x: x, upstream: upstream}
	if !safeMethod(x.Request.Method) {
		defer r.release()
		c.partition.store.count(bypass)
		return r.write()
	}
	r.wanted = parseDirectives(&x.Request.Header)
	r.idHeader = caller.IDHeader(x)
	r.guarded = upstream.Guarded()

	var err error
	if r.cacheable() {
		err = r.read()
	} else {
		c.partition.store.count(bypass)
		err = upstream.Call()
	}
	if err != nil || x.Response.Status < http.StatusOK {
		r.Review(false)
		return err
	}
	if r.private() {
		cachecontrol.Unshare(&x.Response.Header)
	}
	upstream.AfterPost(r)
	return nil
}

func (r *request) release() {
	*r = request{}
	requests.Put(r)
}

func (r *request) cacheable() bool {
	request := &r.x.Request
	clientMethod, _, clientBody := r.upstream.ClientRequest()
	if string(request.Method) != http.MethodGet || string(clientMethod) != http.MethodGet || request.Length != 0 || clientBody {
		return false
	}
	for _, name := range [...]string{"Range", "If-Range", "If-Match", "If-Unmodified-Since", "Upgrade"} {
		if request.Header.Has(name) {
			return false
		}
	}
	return !r.wanted.noStore && !r.wanted.private && !r.upstream.Pinned()
}

// read answers from the store if it can. Else it waits for another request's fetch, or makes its own.
func (r *request) read() error {
	store := r.cache.partition.store
	r.primary = r.primaryKey()
	now := time.Now()
	waitUntil := now.Add(maxWait)
	mayWait := !r.wanted.noCache && r.wanted.maxAge != 0
	for lookups := 1; ; lookups++ {
		found := r.lookUp()
		if found.head != nil && found.head.satisfies(r.wanted, now) {
			r.hit(found, now)
			return nil
		}
		if r.wanted.onlyIfCached {
			r.x.Respond(http.StatusGatewayTimeout, nil)
			return nil
		}
		fill := r.newFill()
		alwaysStale := found.head != nil && found.head.lifetime == 0
		if !mayWait || alwaysStale || lookups == maxLookups {
			return r.fetch(fill, found)
		}
		fetch, running := store.join(found.key, fill.entry, found.head, now)
		if !running {
			fill.fetch = fetch
			return r.fetch(fill, found)
		}
		fill.drop(askYourself)
		var err error
		if mayWait, err = r.await(fetch, waitUntil); err != nil {
			return err
		}
		now = time.Now()
	}
}

// lookup is what the store has for a request, fresh or not.
type lookup struct {
	key      key // the variant's, or the primary one while the variance is unknown
	variance *variance
	entry    *entry
	head     *head
}

func (r *request) lookUp() lookup {
	store := r.cache.partition.store
	found := lookup{key: r.primary, variance: store.variance(r.primary)}
	if found.variance == nil {
		return found
	}
	found.key = r.variantKey(found.variance)
	found.entry, found.head = store.response(found.key)
	if found.entry != nil {
		r.upstream.Defer(found.entry)
	}
	return found
}

func (r *request) hit(found lookup, now time.Time) {
	r.cache.partition.store.count(hit)
	r.x.Respond(found.head.status, nil) // so that a breaker does not take it for the upstream's
	found.head.write(&r.x.Response, found.entry.body)
	found.head.setAge(r.x, now)
	r.head = found.head
	if found.head.clientHas(&r.x.Request.Header) {
		makeNotModified(&r.x.Response)
	}
}
