package http2

import (
	"errors"
	"io"
	"os"
	"testing"
	"time"
)

func TestHowAClosedStreamEndsOnTheWire(t *testing.T) {
	for _, c := range []struct {
		request string
		whole   bool
		want    string
	}{
		{get(1), true, "data 1 1 end"},
		{get(1), false, "data 1 1, reset 1 INTERNAL_ERROR"},
		{post(1), true, "data 1 1 end, reset 1 NO_ERROR"},
	} {
		withServer(t, func(p *peer) {
			s := p.accept(c.request)
			_, _ = s.Send(nil, []byte("x"), c.whole)
			s.Close()
			p.expect(c.want)
		})
	}
	withClient(t, func(p *peer) {
		p.reserve().Close() // The server has not heard of this one.
		p.expect("").request().Close()
		p.expect("reset 1 CANCEL")
	})
}

func TestNothingIsSentOnAStreamThatWasReset(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(get(1), reset(1))
		for _, parts := range [][2][]byte{{{1}, nil}, {nil, {1}}, {nil, nil}} {
			if _, err := s.Send(parts[0], parts[1], true); err == nil {
				p.Errorf("%v was sent", parts)
			}
		}
		p.expect("")
	})
}

func TestWhateverCutsAStreamFailsItsCalls(t *testing.T) {
	for name, cut := range map[string]func(*peer){
		"a reset":                 func(p *peer) { p.send(reset(1)) },
		"a reset without error":   func(p *peer) { p.send(raw(frameReset, 0, 1, number(0))) },
		"the end of a connection": func(p *peer) { p.conn.Fail(io.EOF) },
		"a connection's timeout":  func(p *peer) { p.conn.Fail(os.ErrDeadlineExceeded) },
		"a write that fails": func(p *peer) {
			p.writeErr = io.ErrClosedPipe
			p.conn.Ping()
		},
	} {
		withServer(t, func(p *peer) {
			s := p.accept(settings(settingInitialWindow, 0), post(1), data(1, 0, 1))
			read, sent := startRead(s), startSend(s, 1)
			cut(p)
			for _, err := range []error{read(), sent()} {
				if err == nil || errors.Is(err, errWaits) || errors.Is(err, io.EOF) || errors.Is(err, os.ErrDeadlineExceeded) {
					p.Errorf("%s: got %v", name, err)
				}
			}
		})
	}
}

func TestANewDeadlineEndsAReadInProgress(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(post(1))
		read := startRead(s)
		_ = s.SetReadDeadline(time.Now())
		if err := read(); !errors.Is(err, os.ErrDeadlineExceeded) {
			p.Errorf("got %v", err)
		}
	})
}

type cancelCount int

func (c *cancelCount) Cancel() { *c++ }

func TestAWatcherHearsOfAnEarlierResetButNotOfTheClose(t *testing.T) {
	withServer(t, func(p *peer) {
		var earlier, closed cancelCount
		p.accept(get(1), reset(1)).Watch(&earlier)
		s := p.accept(get(3))
		s.Watch(&closed)
		s.Close()
		if earlier != 1 || closed != 0 {
			p.Errorf("they heard %d and %d times", earlier, closed)
		}
	})
}

func TestOnlyAnAnsweredUploadLingersAndNothingOfItIsKept(t *testing.T) {
	for answered, want := range map[bool]time.Duration{true: time.Second, false: 0} {
		withServer(t, func(p *peer) {
			s := p.accept(post(1), data(1, 0, testWindow))
			_, _ = s.Send(nil, nil, answered)
			begin := time.Now()
			s.Linger(time.Second)
			if took := time.Since(begin); took != want {
				p.Errorf("answered: %t; it took %v", answered, took)
			}
			if answered {
				p.expectBuffered(0)
			}
		})
	}
}

func TestAStreamThatIsUsedAgainHasNothingOfItsLastResponse(t *testing.T) {
	withClient(t, func(p *peer) {
		s := p.request()
		p.send(headersFrame(1, 0, ":status", "200"), data(1, 0, 9), headersFrame(1, flagEndStream, "x", "y"))
		_, _ = s.Read(make([]byte, 1))
		s.Close()
		p.conn.Reserve(s)
		_ = s.SetReadDeadline(time.Now())
		block, _ := s.ReadResponse()
		if size, whole := s.Buffered(); block != nil || size != 0 || whole || s.Trailer() != nil {
			p.Errorf("it has %v, %d bytes and %q", block, size, s.Trailer())
		}
	})
}
