// Package http1server speaks HTTP/1.1 and HTTP/1.0 to clients.
//
// fasthttp runs each connection's request loop, and parses and checks the request line and head.
// Bodies and responses go past it, straight through the session: fasthttp would read ahead into an
// upload, answer Expect for the upstream, and regroup a response's fields.
package http1server

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/chain"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/pipeline"
)

// Server is a listener.Protocol and a listener.Refuser.
type Server struct {
	pipeline *pipeline.Pipeline
	guard    *overload.Guard
	network  *netio.Network
	copier   *http1.Copier
	shards   []*fasthttp.Server
	sessions sync.Pool
}

// New returns a server with a fasthttp server for each shard.
func New(pipeline *pipeline.Pipeline, guard *overload.Guard, network *netio.Network, copier *http1.Copier) *Server {
	s := &Server{pipeline: pipeline, guard: guard, network: network, copier: copier}
	s.sessions.New = func() any { return new(session) }
	for range network.Shards() {
		s.shards = append(s.shards, &fasthttp.Server{
			Handler:        handle,
			ErrorHandler:   refuseHead,
			HeaderReceived: keepBodyForSession,
			Concurrency:    1 << 30, // server.max_connections is the limit.
			ReadBufferSize: http1.MaxHead,

			WriteBufferSize:              256,
			NoDefaultServerHeader:        true,
			NoDefaultContentType:         true,
			NoDefaultDate:                true,
			DisablePreParseMultipartForm: true,
			SecureErrorLogMessage:        true,
		})
	}
	return s
}

// Serve implements listener.Protocol.
func (s *Server) Serve(conn *listener.Conn) listener.Action {
	session := s.newSession(conn)
	defer session.release()
	if early := conn.TakeEarly(); len(early) > 0 {
		session.in.Source = bytes.NewReader(early)
		_ = session.in.Fill()
	}
	_ = s.shards[conn.Info.Shard].ServeConn(&session.feed) // The session has dealt with whatever went wrong.
	if !session.stopped {
		return listener.CloseLingering
	}
	return session.action
}

// Refuse implements listener.Refuser.
func (s *Server) Refuse(conn *listener.Conn, cause error) {
	session := s.newSession(conn)
	defer session.release()
	session.refuse(cause)
}

// ParseHead checks a whole head as a Server would.
func ParseHead(text []byte) (http1.RequestHead, error) {
	var header fasthttp.RequestHeader
	if header.Read(bufio.NewReaderSize(bytes.NewReader(text), len(text))) != nil {
		return http1.RequestHead{}, http1.ErrMalformed
	}
	return requestHead(text, &header), nil
}

func requestHead(text []byte, header *fasthttp.RequestHeader) http1.RequestHead {
	return http1.RequestHead{Text: text, Method: header.Method(), Target: header.RequestURI(), Host: header.Host()}
}

func handle(ctx *fasthttp.RequestCtx) {
	s := ctx.Conn().(*headFeed).session
	s.feed.unanswered = false
	ctx.Response.SkipBody = true
	head := requestHead(s.head, &ctx.Request.Header)
	s.serve(&head, ctx.Time())
	if s.stopped {
		ctx.SetConnectionClose()
	}
}

func refuseHead(ctx *fasthttp.RequestCtx, _ error) {
	s := ctx.Conn().(*headFeed).session
	if s.stopped {
		return // The session has ended the feed, and has said all there is to say.
	}
	if _, err := http1.ParseRequest(s.head, new(chain.Header), false); err != nil && !errors.Is(err, http1.ErrVersion) {
		s.refuse(http1.Refusal(err))
	} else {
		s.refuse(http1.ErrMalformed)
	}
}

// keepBodyForSession makes fasthttp take the request for one without a body.
func keepBodyForSession(header *fasthttp.RequestHeader) fasthttp.RequestConfig {
	if length := header.ContentLength(); length > 0 || length == -1 {
		header.SetContentLength(0)
	}
	return fasthttp.RequestConfig{}
}

// headFeed is the connection as fasthttp sees it: one whole head after another.
type headFeed struct {
	session    *session
	unread     []byte
	unanswered bool
}

func (f *headFeed) Read(p []byte) (int, error) {
	if len(f.unread) == 0 {
		// If fasthttp saw no end in the last head, it must not take the next for the rest of it.
		if f.unanswered {
			return 0, io.ErrUnexpectedEOF
		}
		if !f.session.awaitHead() {
			return 0, io.EOF
		}
		f.unread = f.session.head
		f.unanswered = true
	}
	n := copy(p, f.unread)
	f.unread = f.unread[n:]
	return n, nil
}

// Write drops the empty response that fasthttp makes after the session has sent the real one.
func (f *headFeed) Write(p []byte) (int, error) { return len(p), nil }

// Close leaves the socket to the listener, which may park it, or linger.
func (f *headFeed) Close() error                     { return nil }
func (f *headFeed) LocalAddr() net.Addr              { return f.session.conn.LocalAddr() }
func (f *headFeed) RemoteAddr() net.Addr             { return f.session.conn.RemoteAddr() }
func (f *headFeed) SetDeadline(time.Time) error      { return nil }
func (f *headFeed) SetReadDeadline(time.Time) error  { return nil }
func (f *headFeed) SetWriteDeadline(time.Time) error { return nil }
