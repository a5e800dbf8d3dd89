// Package http2server speaks HTTP/2 to clients: over TLS, and by prior knowledge on plain connections.
package http2server

import (
	"sync"

	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/pipeline"
)

const (
	// MaxStreams is the most that one connection has at a time.
	MaxStreams = 250
	// The windows bound what a connection buffers of uploads that their upstreams have yet to take.
	// A few uploads at a time get a large one, so that they are fast from far away.
	streamWindow, largeWindow, largeWindows = 64 << 10, 1 << 20, 8
)

// Server is a listener.Protocol and a listener.Refuser.
type Server struct {
	pipeline *pipeline.Pipeline
	guard    *overload.Guard
	copier   *http1.Copier
	clients  sync.Pool
	share    http2.Share
}

// New returns a server whose requests go through the pipeline.
func New(pipeline *pipeline.Pipeline, guard *overload.Guard, copier *http1.Copier) *Server {
	s := &Server{pipeline: pipeline, guard: guard, copier: copier}
	s.clients.New = func() any { return newClient() }
	return s
}

// Serve implements listener.Protocol.
func (s *Server) Serve(socket *listener.Conn) listener.Action { return s.connOf(socket).serve() }

// Refuse sends a GOAWAY, by which the client knows that it may send its request again.
func (s *Server) Refuse(socket *listener.Conn, _ error) {
	c := s.connOf(socket)
	c.h2.StopAccepting()
	c.h2.Close(nil)
}

func (s *Server) connOf(socket *listener.Conn) *conn {
	if c, resumed := socket.State.(*conn); resumed {
		return c
	}
	config, _ := s.pipeline.Current()
	socket.Info.Multiplexed = true
	socket.SetWriteTimeout(config.Server.StallTimeout)
	c := &conn{server: s, socket: socket}
	c.h2 = http2.NewServerConn(socket.Conn, socket.TakeEarly(), http2.Options{
		MaxStreams: MaxStreams, StreamWindow: streamWindow, LargeWindow: largeWindow, LargeWindows: largeWindows, LargeAfter: streamWindow,
		Budget: &s.guard.Budget, Share: &s.share, StallTimeout: config.Server.StallTimeout,
	}, c)
	socket.State = c
	return c
}
