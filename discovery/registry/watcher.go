// Package registry finds services in Eureka, Nacos, Consul, Kubernetes and DNS, and makes routes
// for them. docs/discovery.md describes what it does when they fail.
package registry

import (
	"context"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"sluice/conf"
	"sluice/discovery/internal/consul"
	"sluice/discovery/internal/dns"
	"sluice/discovery/internal/eureka"
	"sluice/discovery/internal/feed"
	"sluice/discovery/internal/kubernetes"
	"sluice/discovery/internal/listing"
	"sluice/discovery/internal/nacos"
)

// Watcher follows the registries of a configuration. It is safe for concurrent use.
type Watcher struct {
	log     *slog.Logger
	changed chan struct{}

	mu      sync.Mutex
	watched map[string]watched // replaced, never changed
}

type watched struct {
	*feed.Feed
	settings any
	waitEnds time.Time
}

// State is how one registry fares.
type State struct {
	// Name is "eureka", "nacos", "consul", "kubernetes", or "dns:" and a service's name.
	Name string
	// Server is the one that was last heard from or failed. It holds no password.
	Server string
	// Instances are those that get requests. Held of them are no longer listed.
	Services, Instances, Held int
	// LastAnswer is zero before the first. A watch can be current and silent for minutes.
	LastAnswer time.Time
	// Stale is for how long the list has not been known to be the registry's own.
	Stale    time.Duration
	Failures uint64
	// Error is empty if the last read worked.
	Error string
}

// NewWatcher returns one that follows nothing yet.
func NewWatcher(log *slog.Logger) *Watcher {
	return &Watcher{log: log, changed: make(chan struct{}, 1)}
}

// Configure starts and stops registries, without waiting for any. One whose settings are the same
// is left alone; one whose settings differ keeps its list until it answers under the new ones.
func (w *Watcher) Configure(d conf.Discovery) {
	w.mu.Lock()
	defer w.mu.Unlock()
	next := map[string]watched{}
	follow := func(name string, settings any, open func() listing.Source) {
		entry, known := w.watched[name]
		if !known {
			entry.Feed = feed.New(w.log.With("registry", name), w.signal)
		}
		entry.SetGrace(d.Grace)
		if !reflect.DeepEqual(entry.settings, settings) {
			entry.settings, entry.waitEnds = settings, time.Now().Add(d.StartTimeout)
			entry.Follow(open())
		}
		next[name] = entry
	}
	if s := d.Eureka; s != nil {
		follow("eureka", *s, func() listing.Source { return eureka.New(*s) })
	}
	if s := d.Nacos; s != nil {
		follow("nacos", *s, func() listing.Source { return nacos.New(*s) })
	}
	if s := d.Consul; s != nil {
		follow("consul", *s, func() listing.Source { return consul.New(*s) })
	}
	if s := d.Kubernetes; s != nil {
		follow("kubernetes", *s, func() listing.Source { return kubernetes.New(*s) })
	}
	for _, s := range d.DNS {
		follow("dns:"+strings.ToLower(s.Service), s, func() listing.Source { return dns.New(s) })
	}
	for name, entry := range w.watched {
		if _, kept := next[name]; !kept {
			entry.Stop()
			w.signal()
		}
	}
	w.watched = next
}

// Close stops all registries. Their lists stay, for the requests of a gateway that is draining.
func (w *Watcher) Close() {
	for _, entry := range w.current() {
		entry.Stop()
	}
}

func (w *Watcher) current() map[string]watched {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.watched
}

func (w *Watcher) signal() {
	select {
	case w.changed <- struct{}{}:
	default:
	}
}

// Changed gets a value when Catalog would give something new. A burst of changes leaves one.
func (w *Watcher) Changed() <-chan struct{} { return w.changed }

// Await waits for each registry's first answer, until discovery.start_timeout after Configure
// started it. It reports whether all have a list.
func (w *Watcher) Await(ctx context.Context) bool {
	for _, entry := range w.current() {
		select {
		case <-entry.Answered():
		case <-time.After(time.Until(entry.waitEnds)):
		case <-ctx.Done():
		}
	}
	return !slices.ContainsFunc(w.States(), func(s State) bool { return s.LastAnswer.IsZero() })
}

// Catalog returns what the registries list now.
func (w *Watcher) Catalog() Catalog {
	c, current := Catalog{registries: map[string][]string{}}, w.current()
	var services []listing.Service
	for _, registry := range slices.Sorted(maps.Keys(current)) {
		for name, service := range current[registry].List() {
			services, c.registries[name] = append(services, service), append(c.registries[name], registry)
		}
	}
	c.list = listing.Join(services)
	return c
}

// States returns each registry's state, in the order of their names.
func (w *Watcher) States() (states []State) {
	current := w.current()
	for _, name := range slices.Sorted(maps.Keys(current)) {
		s := current[name].Status()
		states = append(states, State{name, s.Server, s.Services, s.Instances, s.Held, s.LastAnswer, s.Stale, s.Failures, s.Error})
	}
	return states
}
