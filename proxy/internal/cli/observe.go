package cli

import (
	"io"
	"log/slog"
	"sync"

	"sluice/conf"
	"sluice/proxy/internal/accesslog"
	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/tracing"
)

// observers are the access log and tracing.
type observers struct {
	accessLog accesslog.Log
	tracer    tracing.Tracer
}

// configure takes up a configuration that is about to be served. After an error, nothing has changed.
func (o *observers) configure(config *conf.Config, log *slog.Logger) error {
	if err := o.accessLog.Configure(config.AccessLog, log); err != nil {
		return err
	}
	o.tracer.Configure(config.Tracing, log)
	return nil
}

func (o *observers) list() []pipeline.Observer { return []pipeline.Observer{&o.accessLog, &o.tracer} }

func (o *observers) writeMetrics(w io.Writer) {
	o.accessLog.WriteMetrics(w)
	o.tracer.WriteMetrics(w)
}

func (o *observers) close() {
	var both sync.WaitGroup
	both.Go(o.accessLog.Close)
	both.Go(o.tracer.Close)
	both.Wait()
}
