package http2

import (
	"errors"
	"io"
	"testing"
	"time"
)

func TestAShutdownPingsAndNeverRaisesItsLastStream(t *testing.T) {
	withServer(t, func(p *peer) {
		ack := raw(framePing, flagAck, 0, "12345678")
		p.send(get(1), ack).conn.AnnounceShutdown()
		if p.expect("goaway 2147483647 NO_ERROR, ping").conn.PingAnswered() {
			p.Error("an earlier ack counts as the answer")
		}
		if !p.send(ack).conn.PingAnswered() {
			p.Error("the answer does not count")
		}
		p.conn.StopAccepting()
		p.expect("goaway 1 NO_ERROR").send(post(3), data(3, 0, 1)).expect("")
		p.send(update(0, 0)).expect("goaway 1 PROTOCOL_ERROR")
	})
}

func TestAConnectionThatHasFailedSaysSoOnceAndStopsReading(t *testing.T) {
	withServer(t, func(p *peer) {
		p.conn.Fail(errOverhead)
		p.conn.Fail(errUnread)
		p.expect("goaway 0 ENHANCE_YOUR_CALM")
		if _, err := p.conn.Receive(); !errors.Is(err, ErrConnLost) {
			p.Errorf("got %v", err)
		}
	})
}

func TestTheLastWriteWaitsOnlyBriefly(t *testing.T) {
	withServer(t, func(p *peer) {
		p.writeGate = make(chan struct{})
		begin := time.Now()
		if written := p.conn.Close(errOverhead); written || time.Since(begin) != lastWriteTimeout {
			p.Errorf("written: %t, after %v", written, time.Since(begin))
		}
	})
}

func TestAfterFlushTheSocketIsLeftAlone(t *testing.T) {
	withServer(t, func(p *peer) {
		p.conn.Fail(nil)
		if !p.conn.Flush() || p.writeDeadline.Stop() {
			p.Error("it has failed, or left its deadline")
		}
		p.conn.Ping()
		p.expect("")
	})
}

func TestCloseWaitsForTheOwnersOfStreams(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(get(1))
		closed := start(func() error {
			p.conn.Close(io.EOF)
			return nil
		})
		early := closed()
		s.Close()
		if early == nil || closed() != nil {
			p.Errorf("got %v, and then %v", early, closed())
		}
	})
}

func TestAConnectionIsIdleOnlyOnceItsLastResponseIsWritten(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(get(1))
		p.writeGate = make(chan struct{})
		startSend(s, 1)
		s.Close()
		if p.conn.Idle() || p.conn.Unused() || p.idles > 0 {
			p.Error("it is idle during the write")
		}
		close(p.writeGate)
		p.expect("data 1 1 end")
		if !p.conn.Idle() || !p.conn.Unused() || p.idles != 1 {
			p.Error("it is not idle after the write")
		}
	})
}

func TestAConnectionIsIdleAgainAfterARefusal(t *testing.T) {
	withServer(t, func(p *peer) {
		p.refuses = true
		p.send(get(1)).expect("reset 1 REFUSED_STREAM")
		if p.idles != 1 {
			p.Error("the handler was not told")
		}
	})
}

func TestABlockIsOneIncompleteFrameHoweverManyItComesIn(t *testing.T) {
	withServer(t, func(p *peer) {
		first, _ := p.send(raw(frameHeaders, 0, 1, "")).conn.Incomplete()
		same, _ := p.send(raw(frameContinuation, 0, 1, "")).conn.Incomplete()
		next, incomplete := p.send(raw(frameContinuation, flagEndHeaders, 1, ""), "\x00").conn.Incomplete()
		if same != first || next == first || !incomplete {
			p.Errorf("the numbers are %d, %d and %d", first, same, next)
		}
	})
}
