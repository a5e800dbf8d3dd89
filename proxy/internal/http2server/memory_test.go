package http2server

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"sluice/proxy/internal/overload"
)

// closeSignal is a body that tells when it is closed.
type closeSignal chan struct{}

func (c closeSignal) Close() error {
	select {
	case c <- struct{}{}:
	default:
	}
	return nil
}

func TestAnHTTP2UploadThatPilesUpPastTheBudgetIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := newTestServer(1 << 20)
		closed := make(closeSignal, 1)
		s := &stream{r: &http.Request{ContentLength: -1}, readTimeout: time.Hour}
		s.r.Body = struct {
			io.Reader
			io.Closer
		}{io.MultiReader(strings.NewReader("ab"), iotest.ErrReader(io.ErrClosedPipe)), closed}
		read := func() error {
			_, err := s.Read(make([]byte, 1))
			return err
		}
		defer s.memory.release()
		if err := errors.Join(s.memory.reserve(&conn{server: server}, s.r), read()); err != nil {
			t.Fatal(err)
		}
		if used, _, _ := server.guard.Budget.Usage(); used != 1<<20 {
			t.Errorf("%d bytes are reserved", used)
		}

		server.guard.Budget.SetLimit(0)
		if err := read(); err != nil {
			t.Fatal(err)
		}
		<-closed
		if err := read(); !errors.Is(err, overload.ErrNoMemory) {
			t.Errorf("got %v", err)
		}
	})
}
