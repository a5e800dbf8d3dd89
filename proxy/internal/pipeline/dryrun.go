package pipeline

import (
	"crypto/tls"
	"net/netip"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/headers"
	"sluice/router"
)

// DryRunBackend takes the place of the table and the upstreams while a request is only being explained.
type DryRunBackend interface {
	Match(*chain.Exchange) (*router.Route, error)
	// Send must leave a response. HopTo gives the gateway's part in the headers for an instance.
	Send(x *chain.Exchange, hopTo func(host string) headers.Hop) error
}

// NewDryRun returns a pipeline without sockets, pools or counters, for BeginDryRun alone.
func NewDryRun(config *conf.Config, table *router.Table) *Pipeline {
	p := new(Pipeline)
	p.snapshot.Store(newSnapshot(config, table))
	return p
}

// BeginDryRun starts a traced request that has no client. It is not recorded, and needs no Finish.
func (p *Pipeline) BeginDryRun(backend DryRunBackend, peer netip.AddrPort, secure *tls.ConnectionState, start time.Time) *Request {
	r := p.newRequest()
	r.dryRun = backend
	r.Exchange = chain.Exchange{Peer: peer, TLS: secure, Start: start, DryRun: true, Trace: new(chain.Trace)}
	r.begin(nil, nil)
	return r
}

func (r *Request) sendDryRun() error {
	return r.DryRun(func(hopTo func(string) headers.Hop) error { return r.dryRun.Send(&r.Exchange, hopTo) })
}
