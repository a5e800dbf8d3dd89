package listener

import (
	"errors"
	"net/http"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/overload"
)

const (
	// clientPercent of the sockets may be clients'. The rest are for upstreams.
	clientPercent = 75
	// maxRefusing bounds the refused connections that are being told so. More are just closed.
	maxRefusing = 256
)

var errTooManyConnections = chain.Fail(http.StatusServiceUnavailable, errors.New("server.max_connections or the limit on open files is reached"))

// Limits are the bounds on connections.
type Limits struct {
	Sockets     int // Of clients and upstreams together.
	MostSockets int // With the half of the reserve that they may borrow.
	Clients     int
	Refusing    int
}

// NewLimits lowers server.max_connections to what the process's descriptors allow.
func NewLimits(maxConnections, descriptors, shards int) Limits {
	// The reserve is for the admin listener, files, pipes, refusals, and the clients of other services.
	reserve := 24 + 2*shards + min(descriptors/8, 2048+64*shards)
	sockets := max(descriptors-reserve, descriptors/4)
	return Limits{
		Sockets:     sockets,
		MostSockets: (sockets + descriptors) / 2,
		Clients:     min(maxConnections, int(overload.Percent(int64(sockets), clientPercent))),
		Refusing:    min(maxRefusing, reserve/8),
	}
}

// admit takes a new connection, if there is room or an idle one can make way.
func (s *Server) admit(socket netio.Conn, secure bool) {
	c := s.newConn(socket, secure)
	s.closeSpareSockets()
	limits := s.Limits()
	full := s.connections.Add(1) > int64(limits.Clients) || s.Network.OpenSockets() > limits.MostSockets
	if full && !s.evictIdle(c, time.Now()) {
		s.connections.Add(-1)
		s.refuse(c)
		return
	}
	s.table.add(c)
	s.serving.Add(1)
	c.park()
}

func (s *Server) refuse(c *Conn) {
	s.refused.Add(1)
	if !c.beginRefusal() {
		_ = c.Close()
		return
	}
	go func() {
		c.sendRefusal(errTooManyConnections)
		_ = c.Close()
	}()
}

// shed ends a connection that has woken while memory is short.
func (c *Conn) shed() {
	if !c.Quiet() && !c.HungUp() && c.MarkBusy() && c.beginRefusal() {
		c.sendRefusal(overload.ErrOverloaded)
	}
	c.end(Close)
}

// beginRefusal reports whether the client can be told why it is refused. If so, sendRefusal must follow.
func (c *Conn) beginRefusal() bool {
	s := c.server
	// A handshake is too much work to spend on a refusal.
	if _, can := c.protocol.(Refuser); !can || c.opening.tls {
		return false
	}
	if s.refusing.Add(1) > int64(s.Limits().Refusing) {
		s.refusing.Add(-1)
		return false
	}
	return true
}

// sendRefusal answers without reading the request. The connection must then be closed.
func (c *Conn) sendRefusal(cause error) {
	defer c.server.refusing.Add(-1)
	c.protocol.(Refuser).Refuse(c, cause)
	c.linger(time.Second)
}

// MakeRoomForDial takes any idle client's descriptor, if there are no others to be had. It reports whether there is one.
func (s *Server) MakeRoomForDial() bool {
	s.closeSpareSockets()
	return s.evictAbove(s.Limits().MostSockets, 0)
}

// EvictLongIdle implements overload.Clients.
func (s *Server) EvictLongIdle() bool { return s.evictIdle(nil, time.Now().Add(-LongIdle)) }

// closeSpareSockets acts while the sockets reach into the reserve. It closes only those that
// nobody is about to use.
func (s *Server) closeSpareSockets() {
	if !s.evictAbove(s.Limits().Sockets, LongIdle) {
		s.CloseIdleUpstreams()
	}
}

// evictAbove closes clients that have been idle for that long, while there are more sockets than
// the limit. It runs for each new socket, so a few at a time are enough. It reports false if it
// has run out of such clients.
func (s *Server) evictAbove(limit int, idle time.Duration) bool {
	const mostAtOnce = 4
	for closed := 0; closed < mostAtOnce && s.Network.OpenSockets() > limit; closed++ {
		if !s.evictIdle(nil, time.Now().Add(-idle)) {
			return false
		}
	}
	return true
}
