// Package http2server speaks HTTP/2 to clients over TLS. net/http runs the protocol.
package http2server

import (
	"net/http"
	"runtime"
	"sync"
	"time"

	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/overload"
	"sluice/proxy/internal/pipeline"
)

// Server is a listener.Protocol.
type Server struct {
	pipeline *pipeline.Pipeline
	guard    *overload.Guard
	copier   *http1.Copier
	turns    sync.Mutex // See pace.
}

// New returns a server whose requests go through the pipeline.
func New(pipeline *pipeline.Pipeline, guard *overload.Guard, copier *http1.Copier) *Server {
	return &Server{pipeline: pipeline, guard: guard, copier: copier}
}

// Serve returns once the connection is over.
func (s *Server) Serve(client *listener.Conn) listener.Action {
	config, _ := s.pipeline.Current()
	client.SetRelayed()
	client.Info.Multiplexed = true
	c := &conn{server: s, client: client}
	c.tls, c.closed = client.LendTLS(s.pace)
	c.http = http.Server{
		Handler:                      c,
		ConnState:                    c.stateChanged,
		MaxHeaderBytes:               maxDecodedHead,
		ErrorLog:                     quietLog, // It would have clients' protocol errors, which they are told of.
		DisableGeneralOptionsHandler: true,
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: maxStreams, MaxReadFrameSize: 64 << 10,
			MaxReceiveBufferPerStream: streamWindow, MaxReceiveBufferPerConnection: connectionWindow,
		},
	}
	_ = c.http.Serve(c) // It starts on the connection, and returns.
	action := c.await(config.Server.IdleTimeout, config.Server.StallTimeout)
	if c.running.Load() > 0 {
		client.Go(c.awaitHandlers)
	}
	return action
}

// pace follows each read from a client. net/http makes a stream and a goroutine of a few bytes
// before we can refuse it. So while memory is short, the connections take turns, at a pace that
// the refusals keep up with.
func (s *Server) pace(read int) {
	const costPerByte, pausePerByte = 64, 250 * time.Nanosecond
	s.guard.Expect(int64(read) * costPerByte)
	if s.guard.Pressure() == overload.NoPressure {
		return
	}
	s.turns.Lock()
	defer s.turns.Unlock()
	runtime.Gosched()
	time.Sleep(time.Duration(read) * pausePerByte)
}
