// Package merge makes one table of the routes from the file, the store, Go sources and the locator,
// and keeps it current. Only what has changed is compiled, and each table is built aside.
package merge

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"sluice/conf"
	"sluice/discovery/registry"
	"sluice/router"
)

// gap is the least time between two tables that sources cause. What changes meanwhile goes into one.
const gap = 50 * time.Millisecond

// Merger follows the sources. It is safe for concurrent use, and requests never wait for it.
type Merger struct {
	log        *slog.Logger
	registries *registry.Watcher
	keeper     keeper
	wake       chan struct{}
	stop       context.CancelFunc
	running    sync.WaitGroup
	whole      bool

	// mu guards the rest, and is held while any route compiles: factories need no locks of their own.
	mu        sync.Mutex
	file      file
	stored    stored
	sources   []*source
	generated group
	catalog   registry.Catalog
	workspace workspace
	// generatedTo has the generated routes by the service or address that they lead to.
	generatedTo map[string][]*member

	config                     *conf.Config // the file's, with the discovered services; Routes are the file's alone
	table                      *router.Table
	routesChanged, needsServed bool
	builds                     uint64
	serve                      func(*conf.Config, *router.Table)
}

// file is the last good configuration.
type file struct {
	health
	path   string
	config *conf.Config
	table  *router.Table
	ids    map[string]bool
	// early and late are the routes that come before and after those of the other sources.
	early, late []placed
	static      []staticRoute
}

// New reads the store and waits for the registries' first answers, so that the first table lacks nothing.
func New(path string, config *conf.Config, table *router.Table, sources []NamedSource, log *slog.Logger) (*Merger, error) {
	m := &Merger{log: log, registries: registry.NewWatcher(log), wake: make(chan struct{}, 1), stop: func() {}}
	m.file.path, m.generated.name, m.sources = path, "locator", newSources(sources)
	m.stored = stored{byID: map[string]*storedRoute{}, neverCompiled: map[string]staticRoute{}}
	m.registries.Configure(config.Discovery)
	m.setFile(config, table)
	if err := m.openStore(config.Store); err != nil {
		m.registries.Close()
		return nil, err
	}
	m.whole = m.registries.Await(context.Background()) && m.keeper.cause == ""
	m.readCatalog()
	return m, nil
}

// StartedWhole reports that the store and every registry answered New.
func (m *Merger) StartedWhole() bool { return m.whole }

// Current returns the configuration and the table to serve.
func (m *Merger) Current() (*conf.Config, *router.Table) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.publish()
	return m.config, m.table
}

// Start follows the sources, and calls serve with each new result.
func (m *Merger) Start(serve func(*conf.Config, *router.Table)) {
	m.mu.Lock()
	m.serve = serve
	m.mu.Unlock()
	ctx, stop := context.WithCancel(context.Background())
	m.stop = stop
	for _, source := range m.sources {
		go m.followSource(ctx, source) // Close does not wait for other people's code
	}
	m.running.Go(func() { m.followStore(ctx) })
	m.running.Go(func() { m.coalesce(ctx) })
}

// Close stops following. Serve is not called after it.
func (m *Merger) Close() {
	m.stop()
	m.registries.Close()
	m.running.Wait()
	m.mu.Lock()
	m.serve = nil
	m.mu.Unlock()
	m.saveCopy()
	if err := m.keeper.restore(); err != nil {
		m.log.Error("the next start will not find the stored routes", "cause", err)
	}
	m.keeper.store.Close()
}

func (m *Merger) signal() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

func (m *Merger) coalesce(ctx context.Context) {
	for ok := true; ok; ok = pause(ctx, gap) {
		select {
		case <-ctx.Done():
			return
		case <-m.registries.Changed():
			m.mu.Lock()
			m.readCatalog()
			m.mu.Unlock()
		case <-m.wake:
		}
		m.flush()
	}
}

// pause is false if the context ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// flush serves whatever has changed, and then brings the store's local copy up to date.
func (m *Merger) flush() {
	m.mu.Lock()
	m.publish()
	m.mu.Unlock()
	m.saveCopy()
}

func (m *Merger) publish() {
	for _, source := range m.sources {
		if routes, fresh := source.take(); fresh {
			m.update(&source.group, routes)
		}
	}
	if m.routesChanged {
		m.table, m.routesChanged, m.needsServed = m.assemble(), false, true
		m.builds++
	}
	if m.needsServed && m.serve != nil {
		m.serve(m.config, m.table)
	}
	m.needsServed = false
}

// Compiling runs work while no other route compiles.
func (m *Merger) Compiling(work func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	work()
}

// SetFile serves a new configuration. All other routes are compiled again, since they get its
// global filters, scripts and settings.
func (m *Merger) SetFile(config *conf.Config, table *router.Table) {
	m.registries.Configure(config.Discovery)
	m.registries.Await(context.Background()) // or routes to a new registry's services would fail at first
	m.mu.Lock()
	m.setFile(config, table)
	m.publish()
	m.mu.Unlock()
	m.saveCopy()
}

func (m *Merger) setFile(config *conf.Config, table *router.Table) {
	m.file.config, m.file.table, m.file.ids = config, table, make(map[string]bool, len(config.Routes))
	for i := range config.Routes {
		m.file.ids[config.Routes[i].ID] = true
	}
	m.file.early, m.file.late = split(table)
	m.table = table
	m.file.succeeded()
	m.file.static = make([]staticRoute, len(table.Routes))
	for i, route := range table.Routes {
		m.file.static[i] = m.newStaticRoute(route.Definition, route)
	}
	loops := SelfRoutes(config)
	for _, warning := range loops[:min(len(loops), maxWarningsLogged)] {
		m.log.Warn(warning.Message, "at", warning.Place.String())
	}
	m.recompileStored()
	for _, source := range m.sources {
		m.recompile(&source.group)
	}
	m.generated.members, m.routesChanged = nil, true
	m.readCatalog()
}

// FileRefused notes why the file could not be loaded again.
func (m *Merger) FileRefused(cause string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.file.failed(cause)
}

func (m *Merger) readCatalog() {
	m.catalog = m.registries.Catalog()
	config := *m.file.config
	config.Services = m.catalog.Services(m.file.config)
	m.config, m.needsServed = &config, true
	m.update(&m.generated, m.catalog.Routes(m.file.config))
	m.indexGenerated()
}

// Offline adds to a file's table the locator's routes for its written services. It reads no store
// and no registry.
func Offline(config *conf.Config, table *router.Table) *router.Table {
	return offline(config, table).assemble()
}

func offline(config *conf.Config, table *router.Table) *Merger {
	m := &Merger{log: slog.New(slog.DiscardHandler)}
	m.registries = registry.NewWatcher(m.log)
	m.setFile(config, table)
	return m
}
