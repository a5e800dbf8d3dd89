package gateway

import "sluice/proxy/internal/stats"

// Figures returns the counts of requests, by route.
func (g *Gateway) Figures() *stats.Routes { return g.routes }

// OpenConnections is the number of clients' connections.
func (g *Gateway) OpenConnections() int64 { return g.connections.Load() }
