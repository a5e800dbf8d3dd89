package gateway

import (
	"errors"
	"net/http"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/netio"
)

var errTooManyConnections = chain.Fail(http.StatusServiceUnavailable, errors.New("server.max_connections is reached"))

// admit starts a session for a new connection, if there is room or an idle one can make way.
func (g *Gateway) admit(conn netio.Conn, secure bool) {
	s := g.newSession(conn, secure)
	if g.connections.Add(1) > int64(g.limits.Load().clients) && !g.evictIdle(s, time.Now()) {
		g.connections.Add(-1)
		g.refused.Add(1)
		if !s.beginRefusal() {
			_ = conn.Close()
			return
		}
		go func() {
			s.turnAway(errTooManyConnections)
			_ = conn.Close()
		}()
		return
	}
	g.keepDescriptorsFree()
	g.conns.add(s)
	g.serving.Add(1)
	s.park()
}

// beginRefusal reports whether the client can be told why it is refused. If so, turnAway must follow.
func (s *session) beginRefusal() bool {
	g := s.gateway
	// A handshake is too much work to spend on a refusal.
	if g.refusing.Add(1) > int64(g.limits.Load().refusing) || s.opening.tls {
		g.refusing.Add(-1)
		return false
	}
	return true
}

// turnAway answers without reading the request. The connection must then be closed.
func (s *session) turnAway(cause error) {
	defer s.gateway.refusing.Add(-1)
	s.refuse(cause)
	s.linger(time.Second)
}

// keepDescriptorsFree closes idle connections while the sockets reach into the reserve. It runs for
// each new socket, so a few at a time are enough.
func (g *Gateway) keepDescriptorsFree() {
	const mostAtOnce = 4
	for range mostAtOnce {
		if g.network.OpenSockets() <= g.limits.Load().sockets || !g.evictIdle(nil, time.Now()) {
			return
		}
	}
}
