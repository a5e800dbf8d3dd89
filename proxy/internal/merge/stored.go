package merge

import (
	"cmp"
	"slices"
	"strings"

	"sluice/conf"
	"sluice/proxy/internal/definition"
	"sluice/router"
)

// stored is the store's routes as they were last read.
type stored struct {
	byID map[string]*storedRoute
	// ordered has those that have a good version, once inOrder has dealt with the moved ones.
	ordered, moved []*storedRoute
	// unsaved are the ids that the local copy is behind on. It is nil if there is no copy.
	unsaved map[string]bool
	// neverCompiled has, by id, the documents that can be read but have no good version.
	neverCompiled map[string]staticRoute
}

type storedRoute struct {
	id       string
	document string // as the store has it
	etag     string // of that document
	refusal  *Refusal

	good  *definition.Definition // the last version that compiled, or nil
	route *router.Route          // of that version; nil if it no longer compiles

	// What assemble needs, at hand.
	static                  staticRoute
	live, catchesAll, moved bool
	order                   int
	created                 int64
}

// move notes that a route is new or gone, or belongs elsewhere in the order.
func (s *stored) move(entry *storedRoute) {
	if !entry.moved {
		entry.moved, s.moved = true, append(s.moved, entry)
	}
}

func (s *stored) inOrder() []*storedRoute {
	if len(s.moved) == 0 {
		return s.ordered
	}
	const few = 64 // more are quicker to sort than to insert
	s.ordered = slices.DeleteFunc(s.ordered, func(entry *storedRoute) bool { return entry.moved })
	for _, entry := range s.moved {
		if entry.moved = false; entry.good == nil {
			continue
		}
		at := len(s.ordered)
		if len(s.moved) <= few {
			at, _ = slices.BinarySearchFunc(s.ordered, entry, byTurn)
		}
		s.ordered = slices.Insert(s.ordered, at, entry)
	}
	if len(s.moved) > few {
		slices.SortFunc(s.ordered, byTurn)
	}
	s.moved = nil
	return s.ordered
}

// byTurn is the order in which stored routes are tried. It is the same on every gateway.
func byTurn(a, b *storedRoute) int {
	return cmp.Or(cmp.Compare(a.order, b.order), cmp.Compare(a.created, b.created), strings.Compare(a.id, b.id))
}

func (s *stored) changed(id string) {
	if s.unsaved != nil {
		s.unsaved[id] = true
	}
}

// absorb takes in what the store holds under these ids, or under all if they are nil.
func (m *Merger) absorb(ids []string, documents map[string]string) {
	if ids == nil {
		if had := len(m.stored.byID); had > 1 && len(documents) == 0 {
			m.log.Warn("the store has become empty; its routes are removed", "routes", had)
		}
		for id := range m.stored.byID {
			if _, kept := documents[id]; !kept {
				m.removeStored(id)
			}
		}
	}
	for _, id := range ids {
		if _, kept := documents[id]; !kept {
			m.removeStored(id)
		}
	}
	for id, document := range documents {
		if entry := m.entry(id); entry.document != document || entry.etag == "" {
			entry.document = document
			m.read(entry)
		}
	}
}

func (m *Merger) entry(id string) *storedRoute {
	entry := m.stored.byID[id]
	if entry == nil {
		entry = &storedRoute{id: id}
		m.stored.byID[id] = entry
	}
	return entry
}

func (m *Merger) removeStored(id string) {
	if entry := m.stored.byID[id]; entry != nil {
		delete(m.stored.byID, id)
		delete(m.stored.neverCompiled, id)
		entry.good, m.routesChanged = nil, true
		m.stored.move(entry)
		m.stored.changed(id)
	}
}

// read compiles an entry's document. If that is bad, the entry keeps the version that it has.
func (m *Merger) read(entry *storedRoute) {
	d, faults := definition.ReadStored(entry.id, entry.document)
	etag := etagOf(entry.id, entry.document, d)
	if etag == entry.etag && entry.refusal == nil && entry.route != nil {
		return // the same in other words, as after a trip through MongoDB
	}
	var route *router.Route
	if entry.etag = etag; d != nil {
		route, faults = m.compileStored(d)
	}
	if len(faults) > 0 {
		entry.refusal = m.refuse("store", entry.id, faults[0], entry.route != nil)
		if d != nil && entry.good == nil {
			m.stored.neverCompiled[entry.id], m.routesChanged = m.newStaticRoute(&d.Route, nil), true
		}
		return
	}
	m.accept(entry, d, route)
}

// etagOf takes a document with its definition, which is nil if it cannot be read.
func etagOf(id, document string, d *definition.Definition) string {
	if d == nil {
		return definition.ETag(id, document)
	}
	return d.ETag()
}

func (m *Merger) compileStored(d *definition.Definition) (*router.Route, conf.Faults) {
	effective, faults := d.Effective()
	if m.file.ids[d.ID] {
		faults.Addf(conf.Place{File: "id"}, "a route in the configuration file has this id")
	}
	if len(faults) > 0 {
		return nil, faults
	}
	route, faults := m.compile(effective)
	for i := range faults {
		if faults[i].Place == d.Place { // which is where the router puts the uri's
			faults[i].Place.File = "uri"
		}
	}
	return route, faults
}

func (m *Merger) accept(entry *storedRoute, d *definition.Definition, route *router.Route) {
	if entry.good == nil || entry.order != d.Order || entry.created != d.Created {
		entry.order, entry.created = d.Order, d.Created
		m.stored.move(entry)
	}
	entry.good, entry.refusal = d, nil
	delete(m.stored.neverCompiled, entry.id)
	if warning := selfRoute(&d.Route, m.file.config); warning != "" {
		m.log.Warn(warning, "at", d.Place.String())
	}
	m.setRoute(entry, route)
	m.stored.changed(entry.id)
}

func (m *Merger) setRoute(entry *storedRoute, route *router.Route) {
	entry.route, entry.live, m.routesChanged = route, route != nil && !entry.good.Disabled, true
	entry.catchesAll = entry.live && catchesAll(route.Definition)
	entry.static = m.newStaticRoute(&entry.good.Route, route)
}

// recompileStored is for a new configuration, with which a good route may be bad, and a bad one good.
func (m *Merger) recompileStored() {
	for _, entry := range m.stored.byID {
		if entry.good != nil {
			route, _ := m.compileStored(entry.good) // read reports the faults
			m.setRoute(entry, route)
		}
		if entry.route == nil || entry.refusal != nil {
			m.read(entry)
		}
	}
}
