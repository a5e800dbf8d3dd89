// Package pipeline takes a request through its route: the match, the filters, forward: and the
// error_path, and at the end the log and the metrics. It knows no protocol.
package pipeline

import (
	"sync"
	"sync/atomic"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/forward"
	"sluice/proxy/internal/logthrottle"
	"sluice/proxy/internal/stats"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
	"sluice/router"
)

// Options are the parts of a Pipeline that outlive every snapshot.
type Options struct {
	Pools      *upstream.Registry
	Transports []transport.Transport
	Budget     *chain.Budget
	Routes     *stats.Routes
	Log        *logthrottle.Logger
	Observers  []Observer
}

// Pipeline serves the requests of all protocols. Replace must come before the first.
type Pipeline struct {
	Options
	// TLSPort is where plain requests are redirected to, unless the config names a port.
	TLSPort int

	snapshot  atomic.Pointer[snapshot]
	forwarder forward.Forwarder
	requests  sync.Pool
	cut       atomic.Uint64
}

// New returns a pipeline without routes.
func New(options Options) *Pipeline {
	p := &Pipeline{Options: options}
	p.snapshot.Store(new(snapshot))
	p.forwarder = forward.Forwarder{Transports: options.Transports, Pools: options.Pools, Log: options.Log, CurrentService: p.Service}
	p.requests.New = func() any { return p.newRequest() }
	return p
}

// Current returns the configuration and the table that new requests get.
func (p *Pipeline) Current() (*conf.Config, *router.Table) {
	s := p.snapshot.Load()
	return s.config, s.table
}

// Service returns the instances that are behind an endpoint now.
func (p *Pipeline) Service(endpoint conf.Endpoint) *upstream.Service {
	return p.chosenService(p.snapshot.Load(), endpoint)
}
