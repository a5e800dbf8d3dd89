package http1client

import (
	"errors"
	"net/http"
	"os"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/transport"
)

func (s *stream) SendHeaders(request *chain.Request, hop headers.Hop) (more bool, err error) {
	s.conn.Private = s.conn.Private || request.Header.SignsIn()
	s.state.Private = s.conn.Private

	// The upstream may answer before it has taken a large body, or never take it, so SendBody sends that.
	large := len(request.Body) > transport.MaxBuffered
	send := http1.SendRequest
	if large {
		send = http1.SendRequestHead
	}
	framing, written, err := send(s.conn.Conn, request, hop)
	s.state.Sent = written > 0
	s.exchange = exchange{
		framing: framing, bufferedDue: large, writeFailed: err != nil,
		wantsUpgrade: hop.Upgrade, isHEAD: string(request.Method) == http.MethodHead,
	}
	switch {
	case err == nil:
		return large || request.Stream != nil, nil
	case written == 0 || errors.Is(err, os.ErrDeadlineExceeded):
		return false, err
	}
	return false, nil // The upstream may have answered before it closed.
}

func (s *stream) SendBody(request *chain.Request) (readErr, writeErr error) {
	w := (*uploadWriter)(s)
	if s.bufferedDue {
		if err := http1.SendBuffered(w, &request.Message, s.framing); err != nil || request.Stream == nil {
			return nil, err
		}
	}
	return s.transport.Copier.SendRest(w, &request.Message, s.framing)
}

// uploadWriter tells the call whom the upload is waiting for.
type uploadWriter stream

func (w *uploadWriter) Write(p []byte) (int, error) {
	return transport.WriteUpload(w.call, p, w.conn.Write)
}

// NewPipe implements http1.SpliceSink.
func (w *uploadWriter) NewPipe() netio.Pipe {
	socket := w.conn.Socket()
	if socket == nil {
		return nil
	}
	return w.transport.Network.Pipe(socket.Shard())
}

// DrainPipe implements http1.SpliceSink.
func (w *uploadWriter) DrainPipe(pipe netio.Pipe, _ int) error {
	defer w.call.UploadWaits(true)
	w.call.UploadWaits(false)
	return pipe.Drain(w.conn.Socket())
}
