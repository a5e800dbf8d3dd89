package http1server

import (
	"errors"
	"net/http"
	"os"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/pipeline"
)

// ParkAfter is how long a connection waits for a request before it gives up its worker and buffers.
const ParkAfter = 250 * time.Millisecond

var errSlowHead = chain.Fail(http.StatusRequestTimeout, errors.New("the head did not arrive in time"))

// session is a connection while it has a worker.
type session struct {
	server  *Server
	conn    *listener.Conn
	feed    headFeed
	in      http1.Reader
	head    []byte // That of the request being served. It lies in the reader's buffer.
	client  client
	charged int64 // To the overload guard, for that request.

	stopped bool // No further request is read, and action follows.
	action  listener.Action
}

func (s *Server) newSession(conn *listener.Conn) *session {
	session := s.sessions.Get().(*session)
	session.server = s
	session.conn = conn
	session.feed.session = session
	return session
}

func (s *session) release() {
	server := s.server
	s.releaseCharged()
	s.in.Release()
	*s = session{}
	server.sessions.Put(s)
}

func (s *session) stop(action listener.Action) {
	s.stopped = true
	s.action = action
}

// awaitHead reads the next head. If there will be none, it stops the session and returns false.
func (s *session) awaitHead() bool {
	conn := s.conn
	s.in.Source = conn.Conn
	conn.SetReadTimeout(min(ParkAfter, conn.IdleTimeout()))
	for reads, started := 0, false; ; reads++ {
		head, err := s.in.Head()
		if err != nil {
			s.refuse(http1.Refusal(err))
			return false
		}
		if head != nil {
			if started {
				_ = conn.SetReadDeadline(time.Time{})
			}
			return s.admit(head)
		}
		conn.MarkIdle(conn.IdleSince())
		// Empty lines, which some clients send after a body, start no request.
		if !started && len(s.in.Buffered()) == 0 && reads > 0 && conn.IdleExpired() {
			s.stop(listener.Close)
			return false
		}
		if !started && len(s.in.Buffered()) > 0 {
			started = true
			s.startHeaderTimeout()
		}
		switch err := s.in.Fill(); {
		case err == nil:
			continue
		case !errors.Is(err, os.ErrDeadlineExceeded), !started && conn.IdleExpired():
			s.stop(listener.Close)
		case started:
			s.refuse(errSlowHead)
		default:
			s.stop(listener.Park)
		}
		return false
	}
}

func (s *session) startHeaderTimeout() {
	config, _ := s.server.pipeline.Current()
	s.conn.SetReadTimeout(0)
	_ = s.conn.SetReadDeadline(time.Now().Add(config.Server.HeaderTimeout))
}

// admit reports whether the head that has arrived is to be served. If not, it stops the session.
func (s *session) admit(head []byte) bool {
	s.head = head
	if s.conn.Switch(head, s.in.Buffered()) {
		s.stop(listener.Switched)
		return false
	}
	if !s.conn.MarkBusy() {
		s.stop(listener.Close)
		return false
	}
	if !s.charge(headers.ParseCost(head)) {
		s.refuse(overload.ErrOverloaded)
		return false
	}
	return true
}

// charge admits more work for the request in progress.
func (s *session) charge(cost int64) bool {
	refusedAt := overload.CriticalPressure
	if cost > 0 {
		refusedAt = overload.HighPressure
	}
	if !s.server.guard.Admit(cost, refusedAt) {
		return false
	}
	s.charged += cost
	return true
}

func (s *session) releaseCharged() {
	s.server.guard.Release(s.charged)
	s.charged = 0
}

// serve answers the request whose head has been read.
func (s *session) serve(head *http1.RequestHead, start time.Time) {
	r := s.begin(start)
	defer s.finish(r)
	c, request := &s.client, &r.Exchange.Request
	c.wantsHeadOnly = string(head.Method) == http.MethodHead
	var err error
	c.facts, err = head.Read(request, r.Trusted)
	r.WantsUpgrade = c.facts.Upgrade
	r.Received(head.Method, head.Target, c.protocol())
	if err == nil {
		err = c.startBody(&request.Message, r.Config().Server.MinUploadRate)
	}
	if request.Stream != nil && !s.charge(overload.WorkCost) {
		err = overload.ErrOverloaded
	}
	// After an overload, the backlog is full of such requests. One that changes something still runs.
	if s.conn.WasReset() && (c.wantsHeadOnly || string(head.Method) == http.MethodGet) {
		err = downstream.ErrClientGone
	}
	if err != nil {
		c.mustClose = true
		r.Refuse(err)
	} else {
		r.Run()
	}
	s.respond(r)
}

// refuse answers where there is no request to speak of.
func (s *session) refuse(cause error) {
	s.conn.MarkBusy() // If it was evicted, the response fails like any to a closed connection.
	r := s.begin(time.Now())
	defer s.finish(r)
	r.Received(nil, nil, "")
	s.client.mustClose = true
	r.Refuse(cause)
	s.respond(r)
}

func (s *session) begin(start time.Time) *pipeline.Request {
	r := s.server.pipeline.Begin(&s.conn.Info, &s.client, start)
	stall := r.Config().Server.StallTimeout
	s.client = client{session: s, conn: s.conn, stall: stall}
	s.conn.SetWriteTimeout(stall)
	return r
}

func (s *session) finish(r *pipeline.Request) {
	idleTimeout := r.Config().Server.IdleTimeout
	s.conn.RequestEnded(r.Finish(), idleTimeout)
	s.releaseCharged()
}
