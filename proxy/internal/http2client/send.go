package http2client

import (
	"errors"
	"io"
	"net/http"
	"sync/atomic"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/transport"
)

// maxReplayed is the most of a streamed body that is kept, in case the server refuses the stream.
const maxReplayed = 64 << 10

// sender is the request's half of a stream.
type sender struct {
	lines, encoded []byte
	secure         bool
	isGRPC         bool
	uploads        bool        // SendBody has the rest of the body.
	answered       atomic.Bool // The final headers have come.
	replay         replayReader
}

func (s *stream) SendHeaders(request *chain.Request, hop headers.Hop) (more bool, err error) {
	length := request.Length
	if request.Stream == nil && length >= 0 {
		length = int64(len(request.Body))
	}
	var hasLength bool
	s.lines, hasLength = headers.AppendRequest(s.lines[:0], request, hop, length)
	if length > 0 && !hasLength {
		s.lines = headers.AppendLength(s.lines, []byte("Content-Length"), length)
	}
	s.encoded = http2.AppendRequest(s.encoded[:0], request, s.secure, s.lines)
	if string(request.Method) == http.MethodHead {
		s.h2.SetHEAD()
	}
	s.isGRPC = request.IsGRPC()
	s.answered.Store(false)
	s.replay = replayReader{kept: s.replay.kept[:0], answered: &s.answered}

	// The upstream may answer before it has taken a body, and only the upload's wait has the route's timeout.
	s.uploads = request.Stream != nil || len(request.Body) > transport.MaxBuffered || request.Trailer.Len() > 0 ||
		(len(request.Body) > 0 && !s.h2.HasWindow(len(request.Body)))
	if s.uploads {
		_, _ = s.h2.Send(s.encoded, nil, false)
	} else {
		_, _ = s.h2.Send(s.encoded, request.Body, true)
	}
	// After an error, ReadHeaders finds either the same or the response that came first.
	s.state.Sent = true
	return s.uploads, nil
}

func (s *stream) SendBody(request *chain.Request) (readErr, writeErr error) {
	w := (*uploadWriter)(s)
	if request.Stream != nil {
		s.replay.start(request)
	}
	if _, err := w.Write(request.Body); err != nil {
		return nil, err
	}
	if request.Stream != nil {
		rest := chain.Message{Body: request.Body, Stream: &s.replay}
		readErr, writeErr = s.transport.copier.SendRest(w, &rest, http1.Framing{Length: request.Length})
		if readErr != nil || writeErr != nil {
			return readErr, writeErr
		}
	}
	s.encoded = http2.AppendFields(s.encoded[:0], &request.Trailer, chain.UnknownLength)
	_, err := s.h2.Send(s.encoded, nil, true)
	return nil, err
}

// uploadWriter tells the call whom the upload is waiting for.
type uploadWriter stream

func (w *uploadWriter) Write(p []byte) (int, error) {
	return transport.WriteUpload(w.call, p, func(part []byte) (int, error) { return w.h2.Send(nil, part, false) })
}

// replayReader keeps the start of a streamed body until the server has answered.
type replayReader struct {
	source   io.Reader // It is nil unless the body is streamed.
	answered *atomic.Bool
	kept     []byte
	lost     bool // Some was not kept.
	ended    bool
}

func (r *replayReader) start(request *chain.Request) {
	r.source = request.Stream
	r.keep(request.Body) // Reading on may overwrite it.
}

func (r *replayReader) keep(data []byte) {
	r.lost = r.lost || len(r.kept)+len(data) > maxReplayed || r.answered.Load()
	if !r.lost {
		r.kept = append(r.kept, data...)
	}
}

func (r *replayReader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	r.keep(p[:n])
	r.ended = errors.Is(err, io.EOF)
	return n, err
}

// Rewind implements transport.Rewinder.
func (s *stream) Rewind(x *chain.Exchange, request *chain.Request) bool {
	replay := &s.replay
	if replay.source == nil {
		return true
	}
	// Ending the upload has interrupted a read, after which an HTTP/1 body cannot go on.
	if client, _ := s.call.ClientConn(); replay.lost || (!replay.ended && !client.Multiplexed) {
		return false
	}
	request.Body = x.Keep(replay.kept)
	if replay.ended {
		request.Stream = nil
	}
	return true
}
