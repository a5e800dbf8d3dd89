package merge

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"sluice/conf"
	"sluice/discovery/store"
	"sluice/proxy/internal/definition"
)

const (
	// turnPatience is the longest wait for the calls to the store that came first.
	turnPatience = 10 * time.Second
	// callPatience is the longest that one read or write may take.
	callPatience = 30 * time.Second
	retryPause   = 250 * time.Millisecond
	// savePause is the wait after the local copy could not be written.
	savePause = 30 * time.Second
)

// keeper is the way to the store.
type keeper struct {
	store, localCopy store.Store
	// turn is held from a call to the store until its result is absorbed, so that an older read
	// never overtakes a newer write.
	turn        chan struct{}
	lastCreated int64 // guarded by turn
	saving      sync.Mutex
	nextSave    time.Time // guarded by saving

	// Merger.mu guards the rest.
	health
	paused    bool
	copyError string
	writes    [len(writeResults)]uint64
}

func (m *Merger) openStore(settings conf.Store) (err error) {
	k := &m.keeper
	if k.store, k.localCopy, err = store.Open(settings); err != nil {
		return err
	}
	k.turn = make(chan struct{}, 1)
	if k.localCopy != nil {
		// The copy comes first even if the store is up: it has the good versions of bad documents.
		documents, err := k.localCopy.All(context.Background())
		m.copyFared(err)
		m.absorb(nil, documents)
		m.stored.unsaved = map[string]bool{}
	}
	if err := m.load(context.Background(), nil); err != nil && k.localCopy == nil {
		return fmt.Errorf("store: %w", err)
	}
	m.saveCopy()
	return nil
}

// inTurn runs one call to the store.
func (k *keeper) inTurn(ctx context.Context, call func(context.Context) error) error {
	select {
	case k.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(turnPatience):
		return errors.New("the store is too busy")
	}
	defer func() { <-k.turn }()
	ctx, cancel := context.WithTimeout(ctx, callPatience)
	defer cancel()
	return call(ctx)
}

// load reads the routes with these ids from the store, or all of them if the ids are nil.
func (m *Merger) load(ctx context.Context, ids []string) error {
	err := m.keeper.inTurn(ctx, func(ctx context.Context) (err error) {
		var documents map[string]string
		if ids == nil {
			documents, err = m.keeper.store.All(ctx)
		} else {
			documents, err = m.keeper.store.Get(ctx, ids)
		}
		if err == nil {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.absorb(ids, documents)
		}
		return err
	})
	if ctx.Err() == nil {
		m.storeFared(err)
	}
	return err
}

func (m *Merger) storeFared(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	k := &m.keeper
	if err == nil {
		if k.cause != "" {
			m.log.Info("the store answers again", "store", k.store.String(), "routes", len(m.stored.byID))
		}
		k.succeeded()
		return
	}
	if k.cause == "" && (k.localCopy != nil || m.serve != nil) { // otherwise the start fails, and says why
		m.log.Warn("cannot read the store; its last good routes keep serving", "store", k.store.String(), "routes", len(m.stored.byID), "cause", err)
	}
	k.failed(err.Error())
}

func (m *Merger) followStore(ctx context.Context) {
	for ok := true; ok; ok = pause(ctx, retryPause) {
		err := m.keeper.store.Watch(ctx, func(ids []string) {
			for m.load(ctx, ids) != nil && pause(ctx, retryPause) {
			}
			m.signal()
		})
		if ctx.Err() == nil {
			m.storeFared(err)
		}
	}
}

// Refresh reads the whole store, and serves the result before it returns.
func (m *Merger) Refresh(ctx context.Context) error {
	defer m.flush()
	return m.load(ctx, nil)
}

// PauseWrites refuses writes until ResumeWrites. It returns once the one in progress has ended, so
// that another process can read the store and miss nothing. It fails if that process would not find
// the routes that are being served.
func (m *Merger) PauseWrites() error {
	m.keeper.turn <- struct{}{}
	defer func() { <-m.keeper.turn }()
	m.setPaused(true)
	return m.keeper.restore()
}

// restore writes an embedded store's file again, if that was removed or emptied.
func (k *keeper) restore() error {
	if embedded, ok := k.store.(interface{ Restore() error }); ok {
		return embedded.Restore()
	}
	return nil
}

// ResumeWrites reads what another process may have written meanwhile, and takes writes again.
func (m *Merger) ResumeWrites() {
	_ = m.Refresh(context.Background()) // it is logged, and a write checks the store for itself
	m.setPaused(false)
}

func (m *Merger) setPaused(paused bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.keeper.paused = paused
}

// saveCopy writes the good versions of the routes that have changed to the local copy.
func (m *Merger) saveCopy() {
	k := &m.keeper
	if k.localCopy == nil {
		return
	}
	k.saving.Lock()
	defer k.saving.Unlock()
	if time.Now().Before(k.nextSave) {
		return
	}
	m.mu.Lock()
	ids, good := slices.Collect(maps.Keys(m.stored.unsaved)), []*definition.Definition{}
	for _, id := range ids {
		if entry := m.stored.byID[id]; entry != nil && entry.good != nil {
			good = append(good, entry.good)
		}
	}
	m.stored.unsaved = map[string]bool{}
	m.mu.Unlock()
	if len(ids) == 0 {
		return
	}
	documents := make(map[string]string, len(good))
	for _, d := range good {
		documents[d.ID] = d.Document()
	}
	err := k.localCopy.Update(context.Background(), ids, func(map[string]string) (map[string]string, error) { return documents, nil })
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.copyFared(err); err != nil {
		k.nextSave = time.Now().Add(savePause)
		time.AfterFunc(savePause, m.signal)
		for _, id := range ids {
			m.stored.changed(id)
		}
	}
}

func (m *Merger) copyFared(err error) {
	if err == nil {
		m.keeper.copyError = ""
		return
	}
	if m.keeper.copyError == "" {
		m.log.Warn("cannot keep a local copy of the store, so a start while it is down would lack routes", "cause", err)
	}
	m.keeper.copyError = err.Error()
}
