package gateway

// pinnedConns are the upstream connections that belong to one client connection.
type pinnedConns struct{}

func (p *pinnedConns) close() {}

// Pinned reports that the request may travel on an upstream connection that a user has signed in on.
func (f *flight) Pinned() bool { return false }
