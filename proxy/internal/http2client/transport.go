// Package http2client speaks HTTP/2 to upstreams: by prior knowledge, or with TLS by ALPN. Requests
// share a few connections for each instance and shard.
package http2client

import (
	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

// Transport is a transport.Transport.
type Transport struct {
	pools    *upstream.Registry
	guard    *overload.Guard
	copier   *http1.Copier
	newGroup func(*upstream.Pool, int) upstream.SharedConns
	share    http2.Share
}

// NewTransport returns a transport whose buffered responses count against the guard's budget.
func NewTransport(pools *upstream.Registry, guard *overload.Guard, copier *http1.Copier) *Transport {
	t := &Transport{pools: pools, guard: guard, copier: copier}
	t.newGroup = func(pool *upstream.Pool, shard int) upstream.SharedConns {
		return &group{transport: t, pool: pool, shard: shard}
	}
	return t
}

// Carries leaves to HTTP/1.1 what needs a connection of its own: an upgrade, and NTLM and its kind.
func (*Transport) Carries(service *upstream.Service, request *chain.Request) bool {
	protocol := service.Policy.Protocol
	wanted := protocol == conf.ProtocolH2 || (protocol == "" && request.IsGRPC())
	return wanted && !request.Header.Has("Upgrade") && !request.Header.SignsIn()
}

// NewStream implements transport.Transport.
func (t *Transport) NewStream(call transport.Call) transport.Stream {
	s := &stream{transport: t, call: call}
	s.replay.budget = &t.guard.Budget
	return s
}
