package listener

import (
	"fmt"
	"io"
	"slices"

	"github.com/VictoriaMetrics/metrics"

	"sluice/proxy/internal/stats"
)

// WriteMetrics writes those of connections and certificates, in Prometheus's text format.
func (s *Server) WriteMetrics(w io.Writer) {
	metrics.WriteGaugeFloat64(w, "sluice_client_connections", float64(s.Count()))
	metrics.WriteCounterUint64(w, "sluice_client_connections_refused_total", s.refused.Load())
	metrics.WriteCounterUint64(w, "sluice_client_connections_evicted_total", s.evicted.Load())
	metrics.WriteGaugeUint64(w, "sluice_client_connections_limit", uint64(s.Limits().Clients))
	metrics.WriteCounterUint64(w, "sluice_client_handshakes_failed_total", s.failedHandshakes.Load())
	s.settings.Load().writeCertificates(w)
}

func (s *settings) writeCertificates(w io.Writer) {
	if s.tls == nil {
		return
	}
	for i, pair := range s.tls.Certificates {
		leaf := pair.Leaf
		name := append(slices.Clone(leaf.DNSNames), leaf.Subject.CommonName)[0]
		metrics.WriteGaugeUint64(w, fmt.Sprintf(`sluice_tls_certificate_expiry_timestamp_seconds{position="%d",%s}`, i+1, stats.Label("name", name)), uint64(max(leaf.NotAfter.Unix(), 0)))
	}
}
