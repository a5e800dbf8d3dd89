package http2client

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

var errBadField = errors.New("a header has a control character")

type stream struct {
	transport *Transport
	call      transport.Call
	h2        http2.Stream
	open      bool
	awaited   bool        // The guard keeps room for its response.
	suspect   atomic.Bool // The request may be what makes the server end the connection.
	state     transport.State
	sender
	pending pendingRead

	// These are about the response's body.
	buffered []byte
	trailer  *chain.Header
	bodyErr  error
}

// Reclaim finds nothing, since no user signs in on these connections.
func (*stream) Reclaim(*upstream.Service, *chain.Request, upstream.Wait) *upstream.Pool { return nil }

func (s *stream) Open(pool *upstream.Pool, wait upstream.Wait) error {
	client, _ := s.call.ClientConn()
	group := pool.Shared(client.Shard, s.transport.newGroup).(*group)
	request := s.call.Outgoing()
	// nginx ends a connection at any request trailer.
	suspect := wait.Isolate || hasLargeHeaders(request) || request.Trailer.Len() > 0
	s.suspect.Store(suspect)
	conn, reused, err := group.reserve(&s.h2, wait, suspect || mayFillWindow(request))
	if err != nil {
		return err
	}
	if err := conn.self.CountHop(client.Socket); err != nil {
		s.h2.Close()
		return err
	}
	s.open = true
	if !client.Multiplexed { // That protocol keeps the room itself.
		s.awaited = true
		s.transport.guard.AwaitResponse()
	}
	s.secure = pool.Instance().TLS
	s.state = transport.State{Reused: reused, BodyReceived: s.state.BodyReceived, BodyDone: s.state.BodyDone}
	return nil
}

// These are below the size and the count at which servers such as nginx and HAProxy end the whole connection.
const maxSharedHeaders, maxSharedFields = 7 << 10, 90

func hasLargeHeaders(request *chain.Request) bool {
	size := len(request.Path) + len(request.Query)
	for i := range request.Header.Len() {
		size += len(request.Header.Line(i))
	}
	return size > maxSharedHeaders || request.Header.Len() > maxSharedFields
}

// mayFillWindow is true of an upload that would hold up a connection's other bodies while the server
// does not read it. gRPC servers grant the connection's window whether they read or not.
func mayFillWindow(request *chain.Request) bool {
	return (request.Stream != nil || len(request.Body) > transport.MaxBuffered) && !request.IsGRPC()
}

func (s *stream) State() *transport.State {
	// A gRPC call is over with its response. Any other is once the server resets the stream.
	if s.open && s.state.BodyDone && s.uploads {
		s.state.Closing = s.isGRPC || s.h2.Err() != nil
	}
	return &s.state
}

// pendingRead is a read of headers or of the body. It is part of the stream, since a closure would be allocated.
type pendingRead struct {
	h2       *http2.Stream
	buffer   []byte // It is nil for headers.
	response *http2.HeaderBlock
}

func (r *pendingRead) ReadWithin(wait time.Duration) (n int, err error) {
	_ = r.h2.SetReadDeadline(time.Now().Add(wait))
	if r.buffer != nil {
		return r.h2.Read(r.buffer)
	}
	r.response, err = r.h2.ReadResponse()
	if err != nil {
		return 0, err
	}
	return 1, nil
}

func (s *stream) ReadHeaders(x *chain.Exchange, response *chain.Response) error {
	s.pending = pendingRead{h2: &s.h2}
	if _, err := s.call.Await(&s.pending); err != nil {
		return s.explain(err, transport.ErrHungUp)
	}
	block := s.pending.response
	defer block.Release()
	if block.TooLarge {
		return http1.ErrHeadTooLarge
	}
	if err := headers.Reserve(x, block.Lines); err != nil {
		return err
	}
	response.Clear()
	response.Status = block.StatusCode()
	if !response.Header.AddLines(block.Lines) {
		return errBadField
	}
	if _, err := headers.CleanResponse(response, false, false); err != nil {
		return err
	}
	s.answered = response.Status >= http.StatusOK
	if s.answered {
		s.endAwaiting()
	}
	if s.answered && s.uploads {
		s.replay.discard()
	}
	s.noteLength(block, response)
	return nil
}

func (s *stream) endAwaiting() {
	if s.awaited {
		s.awaited = false
		s.transport.guard.ResponseBegan()
	}
}

func (s *stream) noteLength(block *http2.HeaderBlock, response *chain.Response) {
	length := block.ContentLength
	switch {
	case block.EndsStream:
		s.state.DeclaredLength = length
		s.state.BodyLength = 0
		return
	case s.isGRPC || response.Header.Has("Trailer"):
		length = chain.UnknownLength // In HTTP/1.1, only chunks can carry a trailer.
	}
	s.state.DeclaredLength = length
	s.state.BodyLength = length
}

// explain puts an error of the stream in the transport's terms. Broken is for a response that was lost.
func (s *stream) explain(err, broken error) error {
	reset, isReset := errors.AsType[http2.StreamError](err)
	switch {
	case s.suspect.Load() && !s.answered && s.h2.PeerGaveError():
		return transport.ErrRejected
	case isReset && reset.ByPeer && reset.Code == http2.ProtocolError && !s.answered: // That is HTTP/2's 400.
		return transport.ErrRejected
	case errors.Is(err, http2.ErrRefused):
		return transport.ErrGoneAway
	case isReset && reset.ByPeer && reset.Code == http2.RefusedStream && !s.answered:
		return transport.ErrRefused
	case errors.Is(err, http2.ErrNoWindow):
		return fmt.Errorf("%w: %w", err, os.ErrDeadlineExceeded)
	case errors.Is(err, http2.ErrConnLost):
		return fmt.Errorf("%w (%w)", broken, err)
	case !isReset:
		return err
	case reset.Code == http2.Cancel && !reset.ByPeer:
		return net.ErrClosed
	}
	s.state.Reused = false // The connection lives, so it was not stale.
	if !reset.ByPeer {
		return fmt.Errorf("its response is malformed: %w", err)
	}
	return fmt.Errorf("%w (%w)", broken, err)
}

func (s *stream) Prefetch(wait time.Duration) error {
	size, _ := s.h2.Buffered()
	_ = s.h2.SetReadDeadline(time.Now().Add(wait))
	return s.h2.Await(size)
}

func (s *stream) Buffered() (size int, whole bool) { return s.h2.Buffered() }

// AwaitData lets a filter that buffers find out whether a gRPC call goes on.
func (s *stream) AwaitData(wait time.Duration) bool { return s.open && s.h2.AwaitData(wait) }

func (s *stream) StartBody(trailer *chain.Header) {
	s.trailer = trailer
	s.bodyErr = nil
	s.state.BodyReceived = 0
	s.state.BodyDone = false
}

func (s *stream) TakeBuffered() ([]byte, error) {
	if !s.open || s.state.BodyDone || s.bodyErr != nil {
		return nil, s.bodyErr
	}
	size, whole := s.h2.Buffered()
	if size == 0 && !whole {
		return nil, nil
	}
	size = min(size, transport.MaxBuffered)
	s.buffered = slices.Grow(s.buffered[:0], size)[:size]
	n, err := s.afterRead(s.h2.Read(s.buffered))
	if s.state.BodyDone {
		err = nil
	}
	return s.buffered[:n:n], err
}

func (s *stream) Read(p []byte) (int, error) {
	switch {
	case s.state.BodyDone:
		return 0, io.EOF
	case s.bodyErr != nil || len(p) == 0:
		return 0, s.bodyErr
	case !s.open:
		return 0, os.ErrClosed
	}
	s.pending = pendingRead{h2: &s.h2, buffer: p}
	n, err := s.call.Await(&s.pending)
	s.pending.buffer = nil
	return s.afterRead(n, err)
}

func (s *stream) afterRead(n int, err error) (int, error) {
	s.state.BodyReceived += int64(n)
	switch {
	case err == nil:
		return n, nil
	case err != io.EOF: //nolint:errorlint // Only the body's end is that.
		s.bodyErr = s.explain(err, transport.ErrCut)
	case !s.trailer.AddLines(s.h2.Trailer()):
		s.bodyErr = errBadField
	default:
		headers.CleanTrailer(s.trailer)
		s.state.BodyDone = true
		return n, io.EOF
	}
	return n, s.bodyErr
}

func (s *stream) Cancel() { s.h2.Reset(http2.Cancel) }

func (s *stream) Release() { s.Close() }

func (s *stream) Close() {
	if s.open {
		s.open = false
		s.replay.reset()
		s.endAwaiting()
		s.h2.Close()
	}
}
