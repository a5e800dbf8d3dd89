// Package http1client speaks HTTP/1.1 to upstreams, on the connections of their pools.
package http1client

import (
	"errors"
	"io"
	"net/http"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

// Transport is a transport.Transport.
type Transport struct {
	Network *netio.Network
	Pools   *upstream.Registry
	Copier  *http1.Copier
}

// Carries is true of every request.
func (*Transport) Carries(*upstream.Service, *chain.Request) bool { return true }

// NewStream implements transport.Transport.
func (t *Transport) NewStream(call transport.Call) transport.Stream {
	s := &stream{transport: t, call: call}
	s.in.Source = (*awaitedReader)(s)
	return s
}

type stream struct {
	transport *Transport
	call      transport.Call
	conn      *upstream.Conn
	in        http1.Reader
	body      http1.Body
	pending   pendingRead
	state     transport.State
	exchange
}

// exchange starts anew with each request that is sent.
type exchange struct {
	framing      http1.Framing // Of the request's body.
	bufferedDue  bool          // The buffered part of that body has yet to be sent.
	writeFailed  bool
	wantsUpgrade bool
	isHEAD       bool

	status  int
	chunked bool // The response's body is.
}

func (s *stream) Reclaim(service *upstream.Service, request *chain.Request, wait upstream.Wait) *upstream.Pool {
	client, shared := s.call.ClientConn()
	// A shared connection keeps one only from a challenge to the next request that signs in.
	if shared && !request.Header.SignsIn() {
		return nil
	}
	conn := client.Pinned.Take(service)
	if conn == nil {
		return nil
	}
	if !conn.Unpin(wait.Stall) {
		conn.Discard()
		return nil
	}
	s.conn = conn
	return conn.Pool()
}

func (s *stream) Open(pool *upstream.Pool, wait upstream.Wait) (err error) {
	client, _ := s.call.ClientConn()
	if s.conn == nil {
		s.conn, err = pool.Get(client.Shard, wait)
		if err != nil {
			return err
		}
	}
	if !s.conn.Reused {
		s.conn.Self = s.transport.Pools.TrackSelf(s.conn)
	}
	if err := s.conn.Self.CountHop(client.Socket); err != nil {
		s.conn.Release()
		s.conn = nil
		return err
	}
	s.state = transport.State{Reused: s.conn.Reused}
	return nil
}

func (s *stream) State() *transport.State {
	s.state.BodyReceived = s.body.Received
	s.state.BodyDone = s.body.Done()
	return &s.state
}

func (s *stream) ReadHeaders(x *chain.Exchange, response *chain.Response) error {
	head, err := s.readHead()
	if err != nil {
		return err
	}
	if err := headers.Reserve(x, head); err != nil {
		return err
	}
	response.Clear()
	facts, err := http1.ParseResponse(head, response, s.wantsUpgrade)
	if err != nil {
		return err
	}
	if response.Status == http.StatusSwitchingProtocols && !facts.Upgrade {
		return errors.New("it switched protocols without being asked, or without saying to which")
	}
	s.noteResponse(response.Status, facts)
	return nil
}

func (s *stream) readHead() ([]byte, error) {
	for {
		head, err := s.in.Head()
		if head != nil || err != nil {
			return head, err
		}
		if err := s.in.Fill(); errors.Is(err, io.EOF) {
			return nil, transport.ErrHungUp
		} else if err != nil {
			return nil, err
		}
	}
}

func (s *stream) noteResponse(status int, facts headers.Facts) {
	state := &s.state
	state.DeclaredLength = facts.Length
	if s.isHEAD || !hasBody(status) {
		facts.Length = 0
		facts.Chunked = false
	}
	s.status = status
	s.chunked = facts.Chunked
	state.BodyLength = facts.Length
	state.UntilClose = !facts.Chunked && facts.Length < 0
	state.Closing = facts.Close || s.writeFailed
}

func hasBody(status int) bool {
	return status >= http.StatusOK && status != http.StatusNoContent && status != http.StatusNotModified
}

func (s *stream) Prefetch(wait time.Duration) error {
	s.conn.SetReadTimeout(wait)
	s.in.Source = s.conn
	err := s.in.Fill()
	s.in.Source = (*awaitedReader)(s)
	return err
}

func (s *stream) Buffered() (size int, whole bool) {
	buffered := s.in.Buffered()
	if s.chunked {
		return len(buffered), !http1.AwaitsChunks(buffered)
	}
	return len(buffered), s.state.BodyLength >= 0 && int64(len(buffered)) >= s.state.BodyLength
}

func (s *stream) StartBody(trailer *chain.Header) {
	s.state.Closing = s.state.Closing || s.state.UntilClose
	s.body.Start(&s.in, headers.Facts{Length: s.state.BodyLength, Chunked: s.chunked}, trailer)
}

func (s *stream) TakeBuffered() ([]byte, error) { return s.body.TakeBuffered() }

func (s *stream) Read(p []byte) (int, error) { return s.body.Read(p) }

func (s *stream) Cancel() { s.conn.Interrupt() }

func (s *stream) Release() {
	switch {
	case s.state.Closing || len(s.in.Buffered()) > 0:
		s.conn.Discard()
	case s.conn.Private:
		s.pin()
	default:
		s.conn.Release()
	}
	s.conn = nil
}

func (s *stream) pin() {
	client, shared := s.call.ClientConn()
	if shared && s.status != http.StatusUnauthorized {
		s.conn.Discard()
		return
	}
	client.Pinned.Put(s.conn)
}

func (s *stream) Close() {
	if s.conn != nil {
		s.conn.Discard()
		s.conn = nil
	}
	s.in.Release()
}

// TunnelEnd implements http1.Upgraded.
func (s *stream) TunnelEnd() http1.TunnelEnd {
	s.conn.SetReadTimeout(0)
	return http1.TunnelEnd{Conn: s.conn, Writer: s.conn, Early: &s.in, Abort: s.conn.Interrupt}
}
