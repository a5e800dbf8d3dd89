package gateway

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/VictoriaMetrics/metrics"

	"sluice/proxy/internal/stats"
	"sluice/proxy/internal/upstream"
)

// WriteMetrics writes the gateway's figures in Prometheus's text format.
func (g *Gateway) WriteMetrics(w io.Writer) {
	g.routes.Write(w)
	metrics.WriteCounterUint64(w, "sluice_replies_cut_total", g.cut.Load())
	metrics.WriteGaugeUint64(w, "sluice_routes", uint64(len(g.snapshot.Load().routes)))
	metrics.WriteGaugeUint64(w, "sluice_io_info{"+stats.Label("mode", g.network.Mode())+"}", 1)
	metrics.WriteGaugeFloat64(w, "sluice_client_connections", float64(g.connections.Load()))
	metrics.WriteCounterUint64(w, "sluice_client_connections_refused_total", g.refused.Load())
	metrics.WriteCounterUint64(w, "sluice_client_connections_evicted_total", g.evicted.Load())
	metrics.WriteGaugeUint64(w, "sluice_client_connections_limit", uint64(g.limits.Load().clients))
	g.writeMemory(w)

	metrics.WriteCounterUint64(w, "sluice_client_handshakes_failed_total", g.badOpenings.Load())
	metrics.WriteCounterUint64(w, "sluice_upstream_failovers_total", g.failovers.Load())
	g.snapshot.Load().writeCertificates(w)
	g.snapshot.Load().writeServices(w)

	usages := g.pools.Usage()
	addresses := slices.Sorted(maps.Keys(usages))
	for _, address := range addresses {
		usage, name := usages[address], "sluice_upstream_connections{"+stats.Label("upstream", address)
		metrics.WriteGaugeFloat64(w, name+`,state="active"}`, float64(max(usage.Open-usage.Idle, 0)))
		metrics.WriteGaugeFloat64(w, name+`,state="idle"}`, float64(usage.Idle))
	}
	for _, address := range addresses {
		usage, name := usages[address], "sluice_upstream_connects_total{"+stats.Label("upstream", address)
		metrics.WriteCounterUint64(w, name+`,result="success"}`, usage.Connects)
		metrics.WriteCounterUint64(w, name+`,result="failure"}`, usage.ConnectErrors)
	}
}

func (g *Gateway) writeMemory(w io.Writer) {
	used, limit, refused := g.budget.Usage()
	metrics.WriteGaugeUint64(w, "sluice_buffer_memory_used_bytes", uint64(used))
	metrics.WriteGaugeUint64(w, "sluice_buffer_memory_limit_bytes", uint64(limit))
	metrics.WriteCounterUint64(w, "sluice_buffer_memory_refused_total", refused)
	metrics.WriteGaugeUint64(w, "sluice_memory_limit_bytes", uint64(g.overload.limit.Load()))
	cgroup, _ := g.sockets.current()
	metrics.WriteGaugeUint64(w, "sluice_socket_memory_bytes", uint64(cgroup.sockets))
	metrics.WriteCounterUint64(w, "sluice_socket_memory_resets_total", g.sockets.resets.Load())
	metrics.WriteCounterUint64(w, "sluice_memory_overload_refused_total", g.overload.refused.Load())
}

func (s *snapshot) writeCertificates(w io.Writer) {
	if s.tls == nil {
		return
	}
	for i, pair := range s.tls.Certificates {
		leaf := pair.Leaf
		name := append(slices.Clone(leaf.DNSNames), leaf.Subject.CommonName)[0]
		metrics.WriteGaugeUint64(w, fmt.Sprintf(`sluice_tls_certificate_expiry_timestamp_seconds{position="%d",%s}`, i+1, stats.Label("name", name)), uint64(max(leaf.NotAfter.Unix(), 0)))
	}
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
