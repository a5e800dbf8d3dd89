package gateway

import (
	"io"
	"maps"
	"slices"

	"github.com/VictoriaMetrics/metrics"

	"sluice/proxy/internal/stats"
)

// WriteMetrics writes the gateway's figures in Prometheus's text format.
func (g *Gateway) WriteMetrics(w io.Writer) {
	g.routes.Write(w)
	metrics.WriteCounterUint64(w, "sluice_replies_cut_total", g.cut.Load())
	metrics.WriteGaugeUint64(w, "sluice_routes", uint64(len(g.snapshot.Load().routes)))
	metrics.WriteGaugeUint64(w, "sluice_io_info{"+stats.Label("mode", g.network.Mode())+"}", 1)
	metrics.WriteGaugeFloat64(w, "sluice_client_connections", float64(g.connections.Load()))
	metrics.WriteCounterUint64(w, "sluice_client_connections_refused_total", g.refused.Load())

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
