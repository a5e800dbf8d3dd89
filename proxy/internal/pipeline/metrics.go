package pipeline

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/VictoriaMetrics/metrics"

	"sluice/conf"
	"sluice/proxy/internal/stats"
	"sluice/proxy/internal/upstream"
)

// InstanceState is an instance with its health.
type InstanceState struct {
	conf.Instance
	conf.Traits
	// State is "up", "ejected" after failed requests, or "down" by its health check.
	State string
	// Active is the number of its requests that are under way.
	Active int
}

// Instances returns the instances of the service with that lower-case name.
func (p *Pipeline) Instances(name string) (states []InstanceState) {
	service := p.snapshot.Load().shownService(name)
	if service == nil {
		return nil
	}
	for _, member := range service.Members {
		var usage upstream.Usage
		member.AddUsage(&usage)
		states = append(states, InstanceState{member.Instance(), member.Traits, member.State(), max(usage.Open-usage.Idle, 0)})
	}
	return states
}

// writeServices writes a metric at a time, as the format wants.
func (s *snapshot) writeServices(w io.Writer) {
	named, gated := map[string]*upstream.Service{}, map[string]*upstream.Gate{}
	for endpoint, service := range s.services {
		label := stats.Label("service", cmp.Or(endpoint.Service, endpoint.Instance.Host))
		if endpoint.Service != "" {
			named[label] = s.shownService(endpoint.Service)
		}
		if service.Gate != nil {
			gated[label] = service.Gate
		}
	}
	labels := slices.Sorted(maps.Keys(named))
	for _, label := range labels {
		counts := map[string]uint64{}
		for _, member := range named[label].Members {
			counts[member.State()]++
		}
		for _, state := range [...]string{"up", "ejected", "down"} {
			metrics.WriteGaugeUint64(w, fmt.Sprintf(`sluice_service_instances{%s,state="%s"}`, label, state), counts[state])
		}
	}
	for _, label := range labels {
		metrics.WriteCounterUint64(w, "sluice_service_ejections_total{"+label+"}", named[label].Ejections())
	}
	labels = slices.Sorted(maps.Keys(gated))
	for _, label := range labels {
		waiting, _ := gated[label].Figures()
		metrics.WriteGaugeFloat64(w, "sluice_service_queued_requests{"+label+"}", float64(waiting))
	}
	for _, label := range labels {
		_, refused := gated[label].Figures()
		metrics.WriteCounterUint64(w, "sluice_service_refused_requests_total{"+label+"}", refused)
	}
}

// WriteMetrics writes those of routes and services, in Prometheus's text format.
func (p *Pipeline) WriteMetrics(w io.Writer) {
	s := p.snapshot.Load()
	p.Routes.Write(w)
	metrics.WriteCounterUint64(w, "sluice_replies_cut_total", p.cut.Load())
	metrics.WriteGaugeUint64(w, "sluice_routes", uint64(len(s.routes)))
	metrics.WriteCounterUint64(w, "sluice_upstream_failovers_total", p.forwarder.Failovers.Load())
	s.writeServices(w)
}
