// Package accesslog writes a line for each request. Requests format their lines into a buffer of
// their shard; one goroutine takes the buffers to the disk, so no request ever waits for that.
package accesslog

import (
	"io"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/VictoriaMetrics/metrics"

	"sluice/conf"
	"sluice/proxy/internal/pipeline"
)

// Log is a pipeline.Observer. The zero value is ready, and off.
type Log struct {
	current atomic.Pointer[output]
	counts  counts
	closing sync.WaitGroup // the sinks of earlier configurations
}

type counts struct{ written, dropped atomic.Uint64 }

// output is a file with the settings for its lines.
type output struct {
	conf.AccessLog
	sink *sink
}

// Configure applies the settings, and opens the file anew. After an error, nothing has changed.
func (l *Log) Configure(settings conf.AccessLog, log *slog.Logger) error {
	old := l.current.Load()
	var next *output
	switch {
	case settings.Format == "":
	case old != nil && old.Path == settings.Path:
		old.sink.reopenSoon() // without waiting, so that a stuck disk refuses no reload
		l.current.Store(&output{settings, old.sink})
		return nil
	default:
		file, err := openInTime(settings.Path)
		if err != nil {
			return conf.Faults{{Place: settings.Place, Message: "access_log.path: " + err.Error()}}
		}
		next = &output{settings, newSink(file, settings.Path, &l.counts, log)}
		reopenOnSignal(next.sink)
	}
	if l.current.Store(next); old != nil {
		l.closing.Go(old.sink.close)
	}
	return nil
}

// Close writes what is buffered, unless the disk is stuck.
func (l *Log) Close() {
	_ = l.Configure(conf.AccessLog{}, nil) // switching off opens nothing
	l.closing.Wait()
}

// WriteMetrics writes the counts in Prometheus's text format.
func (l *Log) WriteMetrics(w io.Writer) {
	metrics.WriteCounterUint64(w, `sluice_access_log_lines_total{result="written"}`, l.counts.written.Load())
	metrics.WriteCounterUint64(w, `sluice_access_log_lines_total{result="dropped"}`, l.counts.dropped.Load())
}

// Wants reports whether the configuration has an access log.
func (*Log) Wants(config *conf.Config) bool { return config.AccessLog.Format != "" }

// arrival is what the log takes from a request before filters can change it.
type arrival struct {
	client         netip.Addr
	referer, agent []byte
}

type arrivalKey struct{}

var arrivals = sync.Pool{New: func() any { return new(arrival) }}

// Began notes who is asking.
func (*Log) Began(r *pipeline.Record) {
	a, header := arrivals.Get().(*arrival), &r.Request.Header
	*a = arrival{r.Client(r.Config.Server.TrustedProxies), header.Get("Referer"), header.Get("User-Agent")}
	r.SetValue(arrivalKey{}, a)
}

// Sending does nothing, since the record keeps the attempts.
func (*Log) Sending(*pipeline.Record) {}

// Ended writes the request's line.
func (l *Log) Ended(r *pipeline.Record) {
	a, _ := r.Value(arrivalKey{}).(*arrival)
	if a == nil {
		return
	}
	for out := l.current.Load(); out != nil; out = l.current.Load() {
		if shard := out.sink.lock(r.Shard); shard != nil { // or a reload has just replaced the sink
			e := entry{r, a, out.Query, &shard.clock}
			if out.Format == "json" {
				shard.text = e.appendJSON(shard.text)
			} else {
				shard.text = e.appendCombined(shard.text)
			}
			out.sink.unlock(shard)
			break
		}
	}
	*a = arrival{}
	arrivals.Put(a)
}
