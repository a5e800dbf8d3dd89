package gateway

import (
	"io"
	"maps"
	"slices"

	"github.com/VictoriaMetrics/metrics"

	"sluice/proxy/internal/stats"
)

// WriteMetrics writes the gateway's metrics in Prometheus's text format.
func (g *Gateway) WriteMetrics(w io.Writer) {
	g.pipeline.WriteMetrics(w)
	g.listeners.WriteMetrics(w)
	metrics.WriteGaugeUint64(w, "sluice_io_info{"+stats.Label("mode", g.network.Mode())+"}", 1)
	g.writeMemory(w)
	g.writePools(w)
}

func (g *Gateway) writePools(w io.Writer) {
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
	used, limit, refused := g.guard.Budget.Usage()
	metrics.WriteGaugeUint64(w, "sluice_buffer_memory_used_bytes", uint64(used))
	metrics.WriteGaugeUint64(w, "sluice_buffer_memory_limit_bytes", uint64(limit))
	metrics.WriteCounterUint64(w, "sluice_buffer_memory_refused_total", refused)
	usage := g.guard.Usage()
	metrics.WriteGaugeUint64(w, "sluice_memory_limit_bytes", uint64(usage.Limit))
	metrics.WriteGaugeUint64(w, "sluice_socket_memory_bytes", uint64(usage.SocketBytes))
	metrics.WriteCounterUint64(w, "sluice_socket_memory_resets_total", usage.SocketResets)
	metrics.WriteCounterUint64(w, "sluice_memory_overload_refused_total", usage.Refused)
}
