package http1client

import (
	"time"

	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/upstream"
)

// pendingRead is a read into a buffer or a pipe. It is part of the stream, since a closure would be allocated.
type pendingRead struct {
	conn   *upstream.Conn
	buffer []byte
	pipe   netio.Pipe
	limit  int64 // For the pipe.
}

func (r *pendingRead) ReadWithin(wait time.Duration) (int, error) {
	r.conn.SetReadTimeout(wait)
	if r.pipe != nil {
		return r.pipe.Fill(r.conn.Socket(), r.limit)
	}
	return r.conn.Read(r.buffer)
}

func (s *stream) await(read pendingRead) (int, error) {
	s.pending = read
	n, err := s.call.Await(&s.pending)
	s.pending = pendingRead{}
	return n, err
}

// awaitedReader is the connection under the call's timeouts.
type awaitedReader stream

func (r *awaitedReader) Read(p []byte) (int, error) {
	return (*stream)(r).await(pendingRead{conn: r.conn, buffer: p})
}

// Unbuffered implements http1.SpliceSource.
func (s *stream) Unbuffered() int64 {
	if s.conn == nil || s.conn.Socket() == nil {
		return 0
	}
	return s.body.Unbuffered()
}

// FillPipe implements http1.SpliceSource.
func (s *stream) FillPipe(pipe netio.Pipe) (int, error) {
	n, err := s.await(pendingRead{conn: s.conn, pipe: pipe, limit: s.body.Unbuffered()})
	return n, s.body.Bypassed(n, err)
}
