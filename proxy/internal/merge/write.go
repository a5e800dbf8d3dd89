package merge

import (
	"context"
	"errors"
	"fmt"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/definition"
	"sluice/router"
)

// The refusals of a write, besides Invalid. Any other error means that the store is out of reach.
var (
	ErrNotStored    = errors.New("the store has no such route")
	ErrPrecondition = errors.New("the stored route is not the version that the request expects; read it again")
	ErrFull         = errors.New("the store is full")
	ErrReadOnly     = errors.New("store.read_only is set")
	errPaused       = errors.New("writes are paused while the gateway is upgraded; try again")
)

// maxInvalid is how many bad routes one refusal names.
const maxInvalid = 100

// Invalid has the faults of a write's routes, by their index in it.
type Invalid map[int]conf.Faults

func (i Invalid) Error() string { return fmt.Sprintf("%d of the routes are invalid", len(i)) }

// Precondition gets the ETags of those of a write's routes that the store has.
type Precondition func(etags []string) bool

var writeResults = [...]string{"success", "refused", "failure"}

// prepared is a route that is ready to be stored.
type prepared struct {
	*definition.Definition
	document string
	route    *router.Route
	table    *router.Table // that compiled it
}

// Put compiles and stores routes, all or none, and serves them before it returns their ETags.
func (m *Merger) Put(ctx context.Context, routes []*definition.Definition, holds Precondition) (etags []string, err error) {
	ids := make([]string, len(routes))
	for i, d := range routes {
		ids[i] = d.ID
	}
	var ready []prepared
	err = m.write(ctx, ids, func(current map[string]string) (_ map[string]string, err error) {
		if ready, err = m.prepare(routes, current, holds); err != nil {
			return nil, err
		}
		next := make(map[string]string, len(ready))
		for _, p := range ready {
			next[p.ID] = p.document
		}
		return next, nil
	}, func() {
		for _, p := range ready {
			etags = append(etags, m.install(p))
		}
	})
	return etags, err
}

// Delete removes a stored route, and stops serving it before it returns.
func (m *Merger) Delete(ctx context.Context, id string, holds Precondition) error {
	return m.write(ctx, []string{id}, func(current map[string]string) (map[string]string, error) {
		if _, etags := readAll(current); !holds(etags) {
			return nil, ErrPrecondition
		}
		if len(current) == 0 {
			return nil, ErrNotStored
		}
		return nil, nil
	}, func() { m.removeStored(id) })
}

// write calls done, under the lock, once the change is durable.
func (m *Merger) write(ctx context.Context, ids []string, change func(map[string]string) (map[string]string, error), done func()) error {
	var refusal error
	// A client that hangs up must not leave it open whether the write happened.
	err := m.keeper.inTurn(context.WithoutCancel(ctx), func(ctx context.Context) error {
		m.mu.Lock()
		paused, readOnly := m.keeper.paused, m.file.config.Store.ReadOnly
		m.mu.Unlock()
		if readOnly {
			refusal = ErrReadOnly
			return refusal
		}
		if paused {
			return errPaused
		}
		err := m.keeper.store.Update(ctx, ids, func(current map[string]string) (next map[string]string, _ error) {
			next, refusal = change(current)
			return next, refusal
		})
		if err == nil {
			m.Compiling(done)
		}
		return err
	})
	m.flush() // out of turn, so that writes that come together share a table
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case err == nil:
		m.keeper.writes[0]++
	case refusal != nil:
		m.keeper.writes[1]++
	default:
		m.keeper.writes[2]++
		m.log.Warn("cannot write to the store", "store", m.keeper.store.String(), "cause", err)
	}
	return err
}

// readAll gives nil for a document that cannot be read.
func readAll(documents map[string]string) (routes map[string]*definition.Definition, etags []string) {
	routes = make(map[string]*definition.Definition, len(documents))
	for id, document := range documents {
		routes[id], _ = definition.ReadStored(id, document)
		etags = append(etags, etagOf(id, document, routes[id]))
	}
	return routes, etags
}

func (m *Merger) prepare(routes []*definition.Definition, current map[string]string, holds Precondition) ([]prepared, error) {
	replaced, etags := readAll(current)
	if !holds(etags) {
		return nil, ErrPrecondition
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if added, limit := len(routes)-len(current), m.file.config.Store.MaxRoutes; added > 0 && len(m.stored.byID)+added > limit {
		return nil, fmt.Errorf("%w: it has %d routes, this adds %d, and store.max_routes is %d", ErrFull, len(m.stored.byID), added, limit)
	}
	ready, invalid := make([]prepared, len(routes)), Invalid{}
	for i := 0; i < len(routes) && len(invalid) < maxInvalid; i++ {
		old := replaced[routes[i].ID]
		if entry := m.stored.byID[routes[i].ID]; entry != nil && entry.good != nil && entry.document == current[entry.id] {
			old = entry.good // which is what the client was shown, if the document is bad
		}
		var faults conf.Faults
		if ready[i], faults = m.prepareOne(routes[i], old); len(faults) > 0 {
			invalid[i] = faults
		}
	}
	if len(invalid) > 0 {
		return nil, invalid
	}
	return ready, nil
}

func (m *Merger) prepareOne(posted, old *definition.Definition) (prepared, conf.Faults) {
	d, faults := posted.Unmasked(old)
	if len(faults) > 0 {
		return prepared{}, faults
	}
	if old != nil {
		d.Created = old.Created
	} else {
		m.keeper.lastCreated = max(m.keeper.lastCreated+1, time.Now().UnixMicro())
		d.Created = m.keeper.lastCreated
	}
	p := prepared{Definition: d, document: d.Document(), table: m.file.table}
	if len(p.document) > definition.MaxSize {
		return p, conf.Faults{{Message: fmt.Sprintf("the route is larger than %d KB", definition.MaxSize>>10)}}
	}
	p.route, faults = m.compileStored(d)
	return p, faults
}

// install takes in a route that has been stored, and returns its ETag.
func (m *Merger) install(p prepared) string {
	entry, etag := m.entry(p.ID), definition.ETag(p.ID, p.document)
	switch entry.document = p.document; {
	case p.table != m.file.table: // the file was loaded again meanwhile
		m.read(entry)
	case etag != entry.etag || entry.refusal != nil:
		entry.etag = etag
		m.accept(entry, p.Definition, p.route)
	}
	return etag
}
