package gateway

import (
	"errors"
	"net/http"
	"net/netip"
	"os"
	"runtime/debug"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/netio"
)

const (
	// parkAfter is how long a connection waits for a request before it gives up its goroutine and buffers.
	parkAfter = 250 * time.Millisecond
	// firstRequestGrace is how long a drain spares a new connection. Clients repeat a request that
	// meets a close only if they had used the connection before.
	firstRequestGrace = 2 * time.Second
	// A closing connection reads on until the client is silent for lingerSilence, at most for lingerLimit.
	lingerSilence, lingerLimit = 2 * time.Second, 30 * time.Second
)

// sequel is what becomes of a connection.
type sequel uint8

const (
	nextRequest sequel = iota
	park
	closeNow
	closeLingering // the client may still be sending, and a plain close would reset the reply away
	abort          // the reply is cut, and a plain close would look like its end
)

// session is one client connection.
type session struct {
	gateway *Gateway
	front   *front
	socket  netio.Conn
	conn    netio.Conn  // the socket, or TLS on it
	secure  *secureConn // that TLS, or nil
	opening opening
	peer    netip.AddrPort
	shard   int
	feed    headFeed
	in      http1.Reader
	head    []byte // the request being served; it lies in in's buffer
	next    sequel
	resume  func()
	pinned  pinnedConns
	tracked trackedConn
	charged int64 // to the overload guard, for the request in progress

	quietSince time.Time
	quietLimit time.Duration // for the first byte of the next request
	used       bool          // it has had an HTTP/1 request
}

var errSlowHead = chain.Fail(http.StatusRequestTimeout, errors.New("the head did not arrive in time"))

func (g *Gateway) newSession(conn netio.Conn, secure bool) *session {
	settings := &g.snapshot.Load().config.Server
	s := &session{
		gateway: g, front: g.fronts[conn.Shard()], socket: conn, conn: conn, peer: conn.Peer(), shard: conn.Shard(),
		quietSince: time.Now(), quietLimit: settings.HeaderTimeout,
	}
	s.feed.session = s
	s.in.Source = conn
	s.resume = s.run
	s.opening = opening{proxyHeader: within(settings.ProxyProtocol, s.peer.Addr()), tls: secure}
	return s
}

// park waits for the next request with no goroutine and no buffer.
func (s *session) park() {
	deadline := s.quietSince.Add(s.quietLimit)
	s.front.mu.Lock()
	s.front.sessions[s] = true
	if s.gateway.draining.Load() {
		deadline = s.lastCall()
	}
	_ = s.conn.SetReadDeadline(deadline)
	s.front.mu.Unlock()
	s.conn.WhenReadable(s.resume)
}

// run serves requests until the connection ends or is parked again.
func (s *session) run() {
	s.front.mu.Lock()
	s.front.sessions[s] = false
	s.front.mu.Unlock()
	if !s.gateway.overload.admit(workCost, criticalPressure) {
		s.shed()
		return
	}
	s.gateway.memory.entered()

	if s.next = closeNow; !s.waitedEnough() || !s.conn.Quiet() {
		_ = s.conn.SetReadDeadline(time.Time{})
		s.serveRequests()
	}
	s.head, s.feed.unread = nil, nil
	s.releaseCharged()
	s.gateway.overload.release(workCost)
	if s.next == closeLingering {
		s.markIdle(time.Now().Add(silentFor)) // by then the reply is on its way
		s.linger(lingerLimit)
	}
	s.in.Release()
	s.gateway.memory.left()
	if s.next == park {
		s.park()
	} else {
		s.close()
	}
}

// shed ends a connection that has woken while memory is short.
func (s *session) shed() {
	if !s.conn.Quiet() && !s.conn.HungUp() && s.markBusy() && s.beginRefusal() {
		s.turnAway(errOverloaded)
	}
	s.next = closeNow
	s.close()
}

func (s *session) serveRequests() {
	defer func() {
		if value := recover(); value != nil {
			s.next = abort
			s.gateway.log.Error("a request ended in a panic", "cause", value, "stack", string(debug.Stack()))
		}
	}()
	if s.opening != (opening{}) && !s.open() {
		return
	}
	s.next = nextRequest
	_ = s.front.server.ServeConn(&s.feed) // the session has dealt with whatever went wrong
	if s.next == nextRequest {
		s.next = closeLingering
	}
}

func (s *session) waitedEnough() bool {
	return (s.gateway.draining.Load() && s.grace() <= 0) || time.Since(s.quietSince) >= s.quietLimit
}

// grace is how much longer a drain waits for the connection's first request.
func (s *session) grace() time.Duration {
	if s.used {
		return 0
	}
	return min(firstRequestGrace, s.quietLimit) - time.Since(s.quietSince)
}

// lastCall is until when a drain lets the idle connection begin a request.
func (s *session) lastCall() time.Time { return time.Now().Add(max(parkAfter, s.grace())) }

// awaitHead reads the next head. If there will be none, it decides on the sequel and returns false.
func (s *session) awaitHead() bool {
	s.in.Source = s.conn
	s.conn.SetReadPatience(min(parkAfter, s.quietLimit))
	for reads, started := 0, false; ; reads++ {
		var err error
		if s.head, err = s.in.Head(); s.head != nil {
			if started {
				_ = s.conn.SetReadDeadline(time.Time{})
			}
			return s.admitRequest()
		} else if err != nil {
			s.refuse(badHead(err))
			return false
		}
		s.markIdle(s.quietSince)
		// Empty lines, which some clients send after a body, start no request.
		if !started && len(s.in.Buffered()) == 0 && reads > 0 && s.waitedEnough() {
			s.next = closeNow
			return false
		}
		if !started && len(s.in.Buffered()) > 0 {
			started = true
			s.conn.SetReadPatience(0)
			_ = s.conn.SetReadDeadline(time.Now().Add(s.gateway.snapshot.Load().config.Server.HeaderTimeout))
		}
		switch err := s.in.Fill(); {
		case err == nil:
			continue
		case !errors.Is(err, os.ErrDeadlineExceeded), !started && s.waitedEnough():
			s.next = closeNow
		case started:
			s.refuse(errSlowHead)
		default:
			s.next = park
		}
		return false
	}
}

// admitRequest reports whether the head that has arrived is to be served. If not, it decides on the sequel.
func (s *session) admitRequest() bool {
	if !s.markBusy() {
		s.next = closeNow
		return false
	}
	if !s.charge(headers.ParseCost(s.head)) {
		s.refuse(errOverloaded)
		return false
	}
	return true
}

func badHead(err error) error {
	if errors.Is(err, http1.ErrHeadTooLarge) {
		return chain.Fail(http.StatusRequestHeaderFieldsTooLarge, err)
	}
	return chain.Fail(http.StatusBadRequest, err)
}

func (s *session) linger(limit time.Duration) {
	if s.conn.CloseWrite() != nil {
		return
	}
	s.in.Release()
	s.conn.SetReadPatience(lingerSilence)
	_ = s.conn.SetReadDeadline(time.Now().Add(limit))
	http1.Discard(s.conn)
}

func (s *session) close() {
	if s.gateway.conns.remove(s) {
		s.gateway.connections.Add(-1)
	}
	s.pinned.close()
	if s.next == abort {
		s.conn.Abort()
	} else {
		_ = s.conn.Close()
	}
	s.front.mu.Lock()
	delete(s.front.sessions, s)
	s.front.mu.Unlock()
	s.gateway.serving.Done()
}
