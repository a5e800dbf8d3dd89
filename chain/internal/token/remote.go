package token

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"sluice/chain/internal/caller"
)

const (
	// Tokens with unknown keys, and retries after a failure, cause a few fetches at once and then one per interval.
	fetchBurst    = 3
	fetchInterval = 5 * time.Second
	// maxOutage is how long the last keys serve beyond their refresh while the provider fails.
	maxOutage = 24 * time.Hour
)

// remoteKeys is a provider's key set. Requests drive its fetches, so nothing runs while it is idle.
type remoteKeys struct {
	fetch   func() ([]*key, error)
	refresh time.Duration
	state   atomic.Pointer[keyState]

	mu       sync.Mutex
	fetching chan struct{} // closed when the fetch under way ends
	paidOff  time.Time     // when the whole burst is there again
}

type keyState struct {
	keys    []*key
	fetched time.Time // zero before the first success
	err     error     // of the latest fetch
}

func newRemoteKeys(fetch func() ([]*key, error), refresh time.Duration) *remoteKeys {
	r := &remoteKeys{fetch: fetch, refresh: refresh}
	r.state.Store(new(keyState))
	return r
}

var errNoKeys = errors.New("they are too old")

// current returns keys that may be trusted now. Keys that are due are refreshed off to the side; a
// request waits only if there are none, or if a quiet spell has left them far behind.
func (r *remoteKeys) current(now time.Time) ([]*key, error) {
	state := r.state.Load()
	age := now.Sub(state.fetched)
	if age < r.refresh {
		return state.keys, nil
	}
	tooOld := func() bool { return now.Sub(state.fetched) >= r.refresh+maxOutage }
	if done := r.start(state, state.err == nil); done != nil && (tooOld() || (age >= 2*r.refresh && state.err == nil)) {
		<-done
	}
	if state = r.state.Load(); tooOld() {
		return nil, caller.Unavailable(fmt.Errorf("there are no keys to check tokens with: %w", cmp.Or(state.err, errNoKeys)))
	}
	return state.keys, nil
}

// again fetches for a token that none of the keys would vouch for, if the budget allows, and
// returns the keys as they are then.
func (r *remoteKeys) again() []*key {
	if done := r.start(r.state.Load(), false); done != nil {
		<-done
	}
	return r.state.Load().keys
}

// start begins or joins a fetch. It returns nil if the state has moved on, or the budget is spent.
func (r *remoteKeys) start(seen *keyState, scheduled bool) <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.state.Load() != seen {
		return nil
	}
	if r.fetching != nil {
		return r.fetching
	}
	if now := time.Now(); !scheduled {
		debt := max(r.paidOff.Sub(now), 0) + fetchInterval
		if debt > fetchBurst*fetchInterval {
			return nil
		}
		r.paidOff = now.Add(debt)
	}
	r.fetching = make(chan struct{})
	go r.update(seen)
	return r.fetching
}

func (r *remoteKeys) update(old *keyState) {
	keys, err := r.fetchSafely()
	next := &keyState{old.keys, old.fetched, err}
	if err == nil {
		next.keys, next.fetched = succeed(old.keys, keys), time.Now()
	}
	r.mu.Lock()
	r.state.Store(next)
	close(r.fetching)
	r.fetching = nil
	r.mu.Unlock()
	if err != nil {
		slog.Warn("the keys for tokens could not be fetched", "cause", err)
	} else if len(keys) == 0 {
		slog.Warn("the key set has no key for signatures: none of RSA from 2048 bits, P-256, P-384, P-521 and Ed25519")
	}
}

// fetchSafely contains a panic, which would end the process outside a request.
func (r *remoteKeys) fetchSafely() (keys []*key, err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("panic: %v", value)
		}
	}()
	return r.fetch()
}

// succeed keeps the old keys that are still there, so that their cached tokens stay good, and retires the rest.
func succeed(old, fresh []*key) []*key {
	for _, k := range old {
		same := slices.IndexFunc(fresh, func(other *key) bool {
			return other.id == k.id && slices.Equal(other.algorithms, k.algorithms) && !slices.Contains(old, other) &&
				k.material.(interface{ Equal(crypto.PublicKey) bool }).Equal(other.material)
		})
		if same >= 0 {
			fresh[same] = k
		} else {
			k.retired.Store(true)
		}
	}
	return fresh
}
