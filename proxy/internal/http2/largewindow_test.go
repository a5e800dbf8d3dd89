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

func TestAStreamThatMovesAgainGetsBackTheRoomOfItsLargeWindow(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(post(1))
		for range 2 {
			p.send(data(1, 0, chunkSize))
			_, _ = s.Read(make([]byte, chunkSize))
			p.expectBuffered(2 * testWindow)
			s.AwaitData(2 * largeWindowIdleTime)
			p.expectBuffered(0)
		}
	})
}

func TestALargeWindowThatFindsNoSpareRoomCountsOnlyIfItWasPromisedBefore(t *testing.T) {
	for promised, want := range map[bool]int64{false: 0, true: 2 * testWindow} {
		withServer(t, func(p *peer) {
			p.budget.SetLimit(8 * testWindow)
			s := p.accept(post(1))
			move := func() {
				p.send(data(1, 0, chunkSize))
				_, _ = s.Read(make([]byte, chunkSize))
			}
			if promised {
				move()
				s.AwaitData(2 * largeWindowIdleTime)
			}
			const others = 5 * testWindow // The window would fit, but only in the last quarter.
			p.budget.Reserve(others)
			defer p.budget.Release(others)
			move()
			p.expectBuffered(others)
			if got := p.conn.options.Share.windows.Load(); got != want {
				p.Errorf("promised: %t; %d bytes count", promised, got)
			}
		})
	}
}
