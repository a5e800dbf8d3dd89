package gateway

import (
	"errors"
	"net/http"
	"syscall"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/netio"
)

var errTooManyConnections = chain.Fail(http.StatusServiceUnavailable, errors.New("server.max_connections or the limit on open files is reached"))

// errNoDescriptor keeps the last ones for the admin listener and for files.
var errNoDescriptor = chain.Fail(http.StatusServiceUnavailable, attributed{error: syscall.EMFILE})

// admit starts a session for a new connection, if there is room or an idle one can make way.
func (g *Gateway) admit(conn netio.Conn, secure bool) {
	g.sockets.noteConnection()
	s := g.newSession(conn, secure)
	g.closeSpareSockets()
	limits := g.limits.Load()
	full := g.connections.Add(1) > int64(limits.clients) || g.network.OpenSockets() > limits.mostSockets
	if full && !g.evictIdle(s, time.Now()) {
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

// makeRoomForDial takes any idle client's descriptor, if there are no others to be had.
func (g *Gateway) makeRoomForDial() error {
	g.closeSpareSockets()
	if !g.evictAbove(g.limits.Load().mostSockets, 0) {
		return errNoDescriptor
	}
	return nil
}

// closeSpareSockets acts while the sockets reach into the reserve. It closes only those that
// nobody is about to use.
func (g *Gateway) closeSpareSockets() {
	if !g.evictAbove(g.limits.Load().sockets, longIdle) {
		g.pools.DropIdle()
	}
}

// evictAbove closes clients that have been idle for that long, while there are more sockets than
// the limit. It runs for each new socket, so a few at a time are enough. It reports false if it
// has run out of such clients.
func (g *Gateway) evictAbove(limit int, idle time.Duration) bool {
	const mostAtOnce = 4
	for closed := 0; closed < mostAtOnce && g.network.OpenSockets() > limit; closed++ {
		if !g.evictIdle(nil, time.Now().Add(-idle)) {
			return false
		}
	}
	return true
}
