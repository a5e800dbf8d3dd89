package merge

import (
	"cmp"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/VictoriaMetrics/metrics"

	"sluice/proxy/internal/stats"
)

// health is how a source has fared.
type health struct {
	cause                                  string // empty unless the last try failed
	lastSuccess, lastFailure, failingSince time.Time
	failures                               uint64
}

func (h *health) succeeded() { h.cause, h.lastSuccess = "", time.Now() }

func (h *health) failed(cause string) {
	if h.lastFailure = time.Now(); h.cause == "" {
		h.failingSince = h.lastFailure
	}
	h.cause = cmp.Or(cause, "failed")
	h.failures++
}

func (h *health) state(name, kind, location string) SourceState {
	s := SourceState{Name: name, Kind: kind, Location: location, Error: h.cause, LastSuccess: h.lastSuccess, Failures: h.failures, Refused: []Refusal{}}
	if s.Up = h.cause == "" && !h.lastSuccess.IsZero(); h.cause != "" {
		s.StaleSeconds = time.Since(h.failingSince).Seconds()
	}
	return s
}

// SourceState is how a source of routes or instances fares. The OpenAPI file describes the fields.
type SourceState struct {
	Name         string    `json:"name"`
	Kind         string    `json:"kind"`
	Location     string    `json:"location,omitempty"`
	Up           bool      `json:"up"`
	Error        string    `json:"error,omitempty"`
	LastSuccess  time.Time `json:"last_success,omitzero"`
	StaleSeconds float64   `json:"stale_seconds"`
	Failures     uint64    `json:"failures"`
	Routes       int       `json:"routes"`
	Refused      []Refusal `json:"refused"`

	WritesPaused  bool   `json:"writes_paused,omitempty"`
	CopyError     string `json:"copy_error,omitempty"`
	Services      int    `json:"services,omitempty"`
	Instances     int    `json:"instances,omitempty"`
	HeldInstances int    `json:"held_instances,omitempty"`
}

const registryKind = "registry"

// Sources returns the state of each source, in the order of their routes, and then the registries'.
func (m *Merger) Sources() []SourceState {
	m.mu.Lock()
	defer m.mu.Unlock()
	states := []SourceState{m.file.state("file", "file", m.file.path), m.storeState()}
	states[0].Routes = len(m.file.table.Routes)
	for _, source := range m.sources {
		states = append(states, source.count(source.state(source.name, "go", "")))
	}
	if m.file.config.Discovery.Locator.Enabled {
		states = append(states, m.generated.count(SourceState{Name: m.generated.name, Kind: "locator", Up: true, Refused: []Refusal{}}))
	}
	for _, r := range m.registries.States() {
		states = append(states, SourceState{
			Name: r.Name, Kind: registryKind, Location: r.Server, Up: r.Error == "" && !r.LastAnswer.IsZero(), Error: r.Error,
			LastSuccess: r.LastAnswer, StaleSeconds: r.Stale.Seconds(), Failures: r.Failures, Refused: []Refusal{},
			Services: r.Services, Instances: r.Instances, HeldInstances: r.Held,
		})
	}
	return states
}

func (m *Merger) storeState() SourceState {
	k := &m.keeper
	s := k.state("store", "embedded", k.store.String())
	if s.WritesPaused, s.CopyError = k.paused, k.copyError; k.localCopy != nil {
		s.Kind = "mongodb"
	}
	for _, entry := range m.stored.byID {
		if entry.live {
			s.Routes++
		}
		if entry.refusal != nil {
			s.Refused = append(s.Refused, *entry.refusal)
		}
	}
	slices.SortFunc(s.Refused, func(a, b Refusal) int { return strings.Compare(a.ID, b.ID) })
	return s
}

func (g *group) count(s SourceState) SourceState {
	for _, member := range g.members {
		if member.refusal != nil {
			s.Refused = append(s.Refused, *member.refusal)
		} else if member.admitted && !member.definition.Disabled {
			s.Routes++
		}
	}
	return s
}

// Registries returns the names of those that list a service.
func (m *Merger) Registries(service string) []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.catalog.Registries(service)
}

// WriteMetrics writes the sources' figures in Prometheus's text format.
func (m *Merger) WriteMetrics(w io.Writer) {
	states := m.Sources()
	each := func(registries bool, name string, value func(SourceState) float64) {
		label, write := "source", metrics.WriteGaugeFloat64
		if registries {
			label = "registry"
		}
		if strings.HasSuffix(name, "_total") {
			write = metrics.WriteCounterFloat64
		}
		for _, s := range states {
			if (s.Kind == registryKind) == registries {
				write(w, name+"{"+stats.Label(label, s.Name)+"}", value(s))
			}
		}
	}
	up := func(s SourceState) float64 { return map[bool]float64{true: 1}[s.Up] }
	stale := func(s SourceState) float64 { return s.StaleSeconds }
	failures := func(s SourceState) float64 { return float64(s.Failures) }
	each(false, "sluice_source_up", up)
	each(false, "sluice_source_stale_seconds", stale)
	each(false, "sluice_source_failures_total", failures)
	each(false, "sluice_source_routes", func(s SourceState) float64 { return float64(s.Routes) })
	each(false, "sluice_source_refused_routes", func(s SourceState) float64 { return float64(len(s.Refused)) })
	each(true, "sluice_registry_up", up)
	each(true, "sluice_registry_stale_seconds", stale)
	each(true, "sluice_registry_failures_total", failures)
	each(true, "sluice_registry_services", func(s SourceState) float64 { return float64(s.Services) })
	each(true, "sluice_registry_instances", func(s SourceState) float64 { return float64(s.Instances) })
	each(true, "sluice_registry_held_instances", func(s SourceState) float64 { return float64(s.HeldInstances) })

	m.mu.Lock()
	writes, builds := m.keeper.writes, m.builds
	m.mu.Unlock()
	for i, result := range writeResults {
		metrics.WriteCounterUint64(w, "sluice_store_writes_total{"+stats.Label("result", result)+"}", writes[i])
	}
	metrics.WriteCounterUint64(w, "sluice_route_tables_built_total", builds)
}
