package http2client

import (
	"net/http"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/transport"
)

// sender is the request's half of a stream.
type sender struct {
	lines, encoded []byte
	secure         bool
	isGRPC         bool
	uploads        bool // SendBody has the rest of the body.
	answered       bool // The final headers have come.
	replay         replayReader
}

func (s *stream) SendHeaders(request *chain.Request, hop headers.Hop) (more bool, err error) {
	length := http1.RequestFraming(request).Length
	var hasLength bool
	s.lines, hasLength = headers.AppendRequest(s.lines[:0], request, hop, length)
	if length > 0 && !hasLength {
		s.lines = headers.AppendLength(s.lines, []byte("Content-Length"), length)
	}
	s.isGRPC = request.IsGRPC()
	s.answered = false
	var listSize int
	s.encoded, listSize = http2.AppendRequest(s.encoded[:0], request, s.secure, s.lines)
	if int64(listSize) > s.h2.PeerLimits().HeaderList {
		return false, transport.ErrHeadersTooLarge
	}
	if string(request.Method) == http.MethodHead {
		s.h2.SetHEAD()
	}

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
		s.replay.start(request, s.h2.PeerLimits().StreamWindow)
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
	s.encoded = s.encoded[:0]
	if request.Trailer.Len() > 0 && !s.isGRPC { // gRPC has none, and its uploads share their connection.
		s.suspect.Store(true)
		s.encoded = http2.AppendFields(s.encoded, &request.Trailer, chain.UnknownLength)
	}
	_, err := s.h2.Send(s.encoded, nil, true)
	return nil, err
}

// uploadWriter tells the call whom the upload is waiting for.
type uploadWriter stream

func (w *uploadWriter) Write(p []byte) (int, error) {
	return transport.WriteUpload(w.call, p, func(part []byte) (int, error) { return w.h2.Send(nil, part, false) })
}
