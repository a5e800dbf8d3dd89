package http2

import (
	"testing"
	"time"
)

func TestWhileTheBudgetIsShortAWindowShrinksToWhatNeedsNone(t *testing.T) {
	withServer(t, func(p *peer) {
		buffer := make([]byte, testWindow)
		p.conn.options.LargeWindows = 0
		s := p.accept(post(1), data(1, 0, testWindow))
		p.budget.SetLimit(0)
		_, _ = s.Read(buffer[:3*chunkSize-100])
		p.expect("")
		_, _ = s.Read(buffer[:chunkSize])
		p.expect("window 1 16284")
		p.send(data(1, 0, 16284))
		if n, err := s.Read(buffer); n != chunkSize || err != nil {
			p.Errorf("got %d bytes, %v", n, err)
		}
		p.expect("window 1 16384")

		p.budget.SetLimit(1 << 20)
		p.send(data(1, 0, chunkSize))
		_, _ = s.Read(buffer)
		p.expect("window 1 16384, window 1 49152")
	})
}

func TestAnAnsweredUploadGetsAWindowToEnd(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(post(1))
		_, _ = s.Send([]byte("\x88"), nil, true)
		p.events()
		go s.Linger(time.Second)
		p.expect("window 1 4128768")
		p.send(data(1, flagEndStream, 2*testWindow))
		s.Close()
		p.expect("")
	})
}

func TestTheBudgetIsShortBelowAQuarter(t *testing.T) {
	withServer(t, func(p *peer) {
		p.budget.Reserve(3 << 28)
		before := p.conn.unreservedWindow()
		p.budget.Reserve(1)
		if after := p.conn.unreservedWindow(); before != testWindow || after != chunkSize {
			p.Errorf("got %d, and then %d", before, after)
		}
		p.budget.Release(3<<28 + 1)
	})
}
