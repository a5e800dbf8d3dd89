package cli

import (
	"io"
	"log/slog"

	"sluice/conf"
	"sluice/proxy/internal/gateway"
)

// observers are the access log and tracing.
type observers struct{}

// configure takes up a configuration that is about to be served. After an error, nothing has changed.
func (o *observers) configure(*conf.Config, *slog.Logger) error { return nil }

func (o *observers) list() []gateway.Observer { return nil }

func (o *observers) writeMetrics(io.Writer) {}

func (o *observers) close() {}
