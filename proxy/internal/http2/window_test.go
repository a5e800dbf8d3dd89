package http2

import (
	"errors"
	"io"
	"testing"
	"time"
)

func TestALargeWindowComesWithItsRoomReservedUntilTheBodyIsOver(t *testing.T) {
	withServer(t, func(p *peer) {
		buffer := make([]byte, 2*testWindow)
		s := p.accept(post(1), data(1, 0, 3*chunkSize))
		_, _ = s.Read(buffer[:chunkSize])
		p.expectBuffered(2 * testWindow)
		p.budget.SetLimit(0)
		p.send(data(1, flagEndStream, 2*testWindow-2*chunkSize))
		if n, err := s.Read(buffer); n != len(buffer) || !errors.Is(err, io.EOF) {
			p.Errorf("got %d bytes, %v", n, err)
		}
		p.expectBuffered(0)

		p.budget.SetLimit(7 * testWindow) // It would take more than its share.
		_, _ = p.accept(post(3), data(3, 0, chunkSize)).Read(buffer)
		p.expectBuffered(0)
	})
}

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

func TestASharedConnectionWaitsForTheBudgetOnlySoLongInAll(t *testing.T) {
	withClient(t, func(p *peer) {
		p.budget.SetLimit(0)
		s := p.request()
		p.send(headersFrame(1, 0, ":status", "200"))
		go func() {
			for err := error(nil); err == nil; _, err = s.Read(make([]byte, chunkSize)) {
				time.Sleep(budgetWait - time.Millisecond)
			}
		}()
		start := time.Now()
		p.send(data(1, 0, testWindow))
		if took := time.Since(start); took > 2*budgetWait+shortBudgetWait {
			p.Errorf("it took %v", took)
		}
		time.Sleep(time.Hour)
		s.Reset(Cancel)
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

func TestOutputThatIsStillBeingWrittenIsNoStall(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(settings(settingInitialWindow, 1<<30), update(0, 1<<30), get(1))
		p.writeGate = make(chan struct{})
		sent := startSend(s, 1<<20)
		time.Sleep(3 * testStall)
		close(p.writeGate)
		if err := sent(); err != nil {
			p.Error(err)
		}
	})
}

func TestCancelledStreamsKeepTheirPlacesAndThenRetireTheConnection(t *testing.T) {
	withClient(t, func(p *peer) {
		p.request().Close()
		second := p.request()
		p.request()
		p.request()
		if p.reserve() != nil || p.conn.Activity().Retired {
			p.Error("the cancelled stream has given up its place, or has retired the connection")
		}
		second.Close()
		if !p.conn.Activity().Retired {
			p.Error("the connection is not retired")
		}
	})
}

func TestOutputIsLargeOnlyWithinItsShareOfTheBudget(t *testing.T) {
	for name, c := range map[string]struct{ limit, used, want int64 }{
		"with room":           {4 * largeOutputCost, 0, largeOutputCost},
		"past its quarter":    {4*largeOutputCost - 1, 0, 0},
		"in the last quarter": {4 * largeOutputCost, 2*largeOutputCost + 1, 0},
	} {
		withServer(t, func(p *peer) {
			p.budget.SetLimit(c.limit)
			p.budget.Reserve(c.used)
			s := p.accept(settings(settingInitialWindow, 1<<30), update(0, 1<<30), get(1))
			p.writeGate = make(chan struct{})
			sent := startSend(s, 1<<20)
			p.expectBuffered(c.used + c.want)
			if size := p.conn.outputSize(); (size > smallOutput+frameHeaderSize) != (c.want > 0) {
				p.Errorf("%s: %d bytes are queued", name, size)
			}
			close(p.writeGate)
			if err := sent(); err != nil || p.conn.options.Share.outputs.Load() != 0 {
				p.Errorf("%s: %v, and %d bytes are taken", name, err, p.conn.options.Share.outputs.Load())
			}
			p.budget.Release(c.used)
		})
	}
}

func TestAQuietStreamGivesUpTheRoomOfItsLargeWindowAndThenTheWindow(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(post(1), data(1, 0, chunkSize))
		start(func() error {
			_, err := io.Copy(struct{ io.Writer }{io.Discard}, s)
			return err
		})
		time.Sleep(largeWindowIdleTime - 1)
		p.send(data(1, 0, 10)).expectBuffered(2 * testWindow)
		time.Sleep(time.Nanosecond)
		p.events()
		p.expectBuffered(0)
		for range testWindow >> 10 {
			p.send(data(1, 0, 1<<10))
		}
		if size := s.receiveWindow.size; size != testWindow {
			p.Errorf("the window is %d", size)
		}
		p.send(data(1, 0, chunkSize)).expectBuffered(2 * testWindow)
	})
}

func TestAStreamThatHasHadALargeWindowPaysAgainAsDataArrives(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(post(1), data(1, 0, chunkSize))
		_, _ = s.Read(make([]byte, chunkSize))
		start := time.Now()
		if s.AwaitData(time.Millisecond) || time.Since(start) != time.Millisecond {
			p.Errorf("the wait took %v", time.Since(start))
		}
		s.AwaitData(2 * largeWindowIdleTime)
		p.send(data(1, 0, 2*chunkSize)).expectBuffered(chunkSize)
	})
}

func TestAQuietStreamKeepsWhatItHasBuffered(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(post(1), data(1, 0, 2*chunkSize))
		_, _ = s.Read(make([]byte, chunkSize))
		_ = s.SetReadDeadline(time.Now().Add(2 * largeWindowIdleTime))
		_ = s.Await(testWindow)
		if size, _ := s.Buffered(); size != chunkSize {
			p.Errorf("%d bytes are left", size)
		}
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

func TestWaitsForTheBudgetThatAreFarApartDoNotAddUp(t *testing.T) {
	withClient(t, func(p *peer) {
		for range 3 {
			time.Sleep(afterDrop)
			p.conn.countWait(time.Now().Add(-budgetWait / 2))
		}
		if !p.conn.droppedAt.IsZero() {
			p.Error("the long waits have ended")
		}
	})
}

func TestOnlyStreamsThatTheServerMayStillWorkAtCountAsCancelled(t *testing.T) {
	withClient(t, func(p *peer) {
		p.conn.peerMaxStreams = 10 * maxCancelled
		answered := p.reserve()
		_, _ = answered.Send([]byte(encode(":method", "POST")), nil, false)
		p.send(headersFrame(1, flagEndStream, ":status", "200"))
		answered.Close()
		for range maxCancelled {
			if p.conn.Activity().Retired {
				p.Fatal("it is retired too early")
			}
			p.request().Close()
		}
		if !p.conn.Activity().Retired {
			p.Error("it is not retired")
		}
	})
}

func TestABodyJoinsHeadersThatHaveFilledTheSmallOutput(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(get(1))
		p.conn.mu.Lock()
		p.conn.flushing = true // As in a round, nothing is written yet.
		p.conn.mu.Unlock()
		sent := start(func() error {
			_, err := s.Send(make([]byte, smallOutput), []byte("x"), true)
			return err
		})
		if err := sent(); err != nil {
			p.Error(err)
		}
		p.conn.writeOutput()
	})
}

func TestOnlyAConnectionWithSeveralStreamsAsksForBatches(t *testing.T) {
	withServer(t, func(p *peer) {
		withOne := p.send(get(1)).batching
		if withTwo := p.send(get(3)).batching; withOne || !withTwo {
			p.Errorf("with one: %t; with two: %t", withOne, withTwo)
		}
	})
}

func TestCancelledStreamsAreForgottenInTime(t *testing.T) {
	withClient(t, func(p *peer) {
		for range 3 {
			p.request().Close()
			time.Sleep(cancelPeriod)
		}
		for range testStreams {
			if p.reserve() == nil {
				p.Fatal("a place is still taken")
			}
		}
	})
}

func TestALargeWindowIsOnlyForAStreamThatMovesMuchWithoutAPause(t *testing.T) {
	withServer(t, func(p *peer) {
		p.conn.options.LargeAfter = 2 * chunkSize
		s := p.accept(post(1))
		for i, pause := range []time.Duration{0, largeWindowIdleTime, largeWindowIdleTime - 1} {
			time.Sleep(pause)
			p.send(data(1, 0, chunkSize))
			_, _ = s.Read(make([]byte, chunkSize))
			if s.hasLargeWindow != (i == 2) {
				p.Errorf("after read %d: %t", i, s.hasLargeWindow)
			}
		}
	})
}

func TestAQuietStreamsLargeWindowKeepsOthersFromOneUntilItHasShrunk(t *testing.T) {
	withServer(t, func(p *peer) {
		p.conn.options.LargeWindows = 2
		p.budget.SetLimit(8 * testWindow)
		quiet, other := p.accept(post(1)), p.accept(post(3))
		getsRoom := func(s *Stream, size int) bool {
			p.send(data(s.id, 0, size))
			_, _ = s.Read(make([]byte, size))
			return s.hasReservedRoom()
		}
		getsRoom(quiet, chunkSize)
		quiet.AwaitData(2 * largeWindowIdleTime)
		if getsRoom(other, chunkSize) {
			p.Error("two windows are promised")
		}
		for range testWindow >> 10 {
			getsRoom(quiet, 1<<10)
		}
		if !getsRoom(other, chunkSize) {
			p.Error("the promise has not ended")
		}
	})
}
