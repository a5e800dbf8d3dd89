// Package tracing makes a span for each sampled request and each of its attempts, passes the
// context upstream, and sends the spans to a collector by OTLP over HTTP.
package tracing

import (
	"cmp"
	"encoding/binary"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/VictoriaMetrics/metrics"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/pipeline"
)

// Tracer is a pipeline.Observer. The zero value is ready, and off.
type Tracer struct {
	exporter atomic.Pointer[exporter]
	counts   counts
	closing  sync.WaitGroup // the exporters of earlier configurations
}

type counts struct{ exported, dropped atomic.Uint64 }

// Configure applies the settings.
func (t *Tracer) Configure(settings conf.Tracing, log *slog.Logger) {
	old := t.exporter.Load()
	if old != nil && reflect.DeepEqual(old.settings, settings) {
		return
	}
	var next *exporter
	if settings.Endpoint != "" {
		next = newExporter(settings, &t.counts, log)
	}
	if t.exporter.Store(next); old != nil {
		t.closing.Go(old.close)
	}
}

// Close sends the spans that are waiting, unless the collector is slow.
func (t *Tracer) Close() {
	t.Configure(conf.Tracing{}, nil)
	t.closing.Wait()
}

// WriteMetrics writes the counts in Prometheus's text format.
func (t *Tracer) WriteMetrics(w io.Writer) {
	metrics.WriteCounterUint64(w, `sluice_tracing_spans_total{result="exported"}`, t.counts.exported.Load())
	metrics.WriteCounterUint64(w, `sluice_tracing_spans_total{result="dropped"}`, t.counts.dropped.Load())
}

// Wants reports whether the configuration names a collector.
func (*Tracer) Wants(config *conf.Config) bool { return config.Tracing.Endpoint != "" }

// request is the span of a sampled request, with what filters could change before it ends.
type request struct {
	spanContext
	parent       spanID
	client       netip.Addr
	state, agent []byte
}

type requestKey struct{}

func requestOf(x *chain.Exchange) *request {
	span, _ := x.Value(requestKey{}).(*request)
	return span
}

// SampledID returns the id of the request's trace, or nil unless it is sampled.
func SampledID(x *chain.Exchange) []byte {
	if span := requestOf(x); span != nil {
		return span.trace[:]
	}
	return nil
}

// Began decides whether to sample, and leaves the context in the header for filters to see.
func (*Tracer) Began(r *pipeline.Record) {
	settings, header := &r.Config.Tracing, &r.Request.Header
	present := formatsIn(header)
	c, source := readContext(header, present)
	if c.decision == denied {
		return // the caller's headers say so already
	}
	if source != w3c && present&w3c != 0 {
		header.Del("tracestate") // it belongs to a traceparent that is void
	}
	parent := c.span
	if c.span = newSpanID(); c.trace == (traceID{}) {
		high, low := newSpanID(), newSpanID()
		copy(c.trace[:8], high[:])
		copy(c.trace[8:], low[:])
	}
	if c.decision == undecided {
		// By the id's last 56 bits, so that all gateways agree on a trace.
		if c.decision = denied; float64(binary.BigEndian.Uint64(c.trace[8:])<<8>>11) < settings.Ratio*(1<<53) {
			c.decision = sampled
		}
	}
	c.write(header, cmp.Or(present, formatNames[settings.Propagation]), parent)
	if c.decision != denied {
		span := &request{spanContext: c, parent: parent, client: r.Client(r.Config.Server.TrustedProxies), agent: header.Get("User-Agent")}
		if source == w3c {
			span.state = header.Get("tracestate")
		}
		r.SetValue(requestKey{}, span)
	}
}

func newSpanID() (id spanID) {
	binary.BigEndian.PutUint64(id[:], max(rand.Uint64(), 1))
	return id
}

// attempt returns the context of an attempt's span. Its id follows from the request's.
func (span *request) attempt(number int) spanContext {
	const stride = 0x9e3779b97f4a7c15 // odd, so no two attempts meet
	c := span.spanContext
	binary.BigEndian.PutUint64(c.span[:], max(binary.BigEndian.Uint64(span.span[:])+uint64(number+1)*stride, 1))
	return c
}

// Sending makes the attempt the upstream's parent, in the formats that the filters have left.
func (*Tracer) Sending(r *pipeline.Record) {
	if span := requestOf(r.Exchange); span != nil {
		c := span.attempt(len(r.Attempts) - 1)
		c.write(r.Outgoing, formatsIn(r.Outgoing), span.span)
	}
}

// Ended queues the request's spans.
func (t *Tracer) Ended(r *pipeline.Record) {
	span := requestOf(r.Exchange)
	if span == nil {
		return
	}
	count := uint64(1 + len(r.Attempts))
	if e := t.exporter.Load(); e == nil || !e.offer(spans{span.encode(r), count}) {
		t.counts.dropped.Add(count)
	}
}
