package http2client

import (
	"errors"
	"os"
	"testing"
	"testing/synctest"

	frames "golang.org/x/net/http2"

	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/transport"
)

func TestARequestThatWasAnsweredIsNeitherRefusedNorRejected(t *testing.T) {
	withServer(t, true, func(server *server) {
		s := new(stream)
		s.suspect.Store(true)
		s.answered = true
		server.conn.h2.Reserve(&s.h2)
		_ = server.WriteGoAway(0, frames.ErrCodeInternal, nil)
		synctest.Wait()
		for _, cause := range []error{http2.ErrConnLost, http2.StreamError{Code: http2.RefusedStream, ByPeer: true}, http2.StreamError{Code: http2.ProtocolError, ByPeer: true}} {
			if err := s.explain(cause, transport.ErrCut); !errors.Is(err, transport.ErrCut) {
				t.Errorf("%v became %v", cause, err)
			}
		}
	})
}

func TestAClosedStreamGivesNoBody(t *testing.T) {
	s := new(stream)
	buffered, _ := s.TakeBuffered()
	if _, err := s.Read(make([]byte, 1)); buffered != nil || !errors.Is(err, os.ErrClosed) {
		t.Errorf("got %q, %v", buffered, err)
	}
}

func TestOnlyTheServersOwnProtocolErrorRejectsARequest(t *testing.T) {
	for _, byPeer := range []bool{true, false} {
		err := new(stream).explain(http2.StreamError{Code: http2.ProtocolError, ByPeer: byPeer}, transport.ErrHungUp)
		if errors.Is(err, transport.ErrRejected) != byPeer {
			t.Errorf("by the server: %t; got %v", byPeer, err)
		}
	}
}
