package http2

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"sluice/chain"
)

func TestEveryByteOfDATAGoesBackToTheConnectionsWindow(t *testing.T) {
	const size = 2 * chunkSize
	for name, test := range map[string]func(*peer){
		"read":    func(p *peer) { _, _ = io.ReadAll(p.accept(post(1), data(1, flagEndStream, size))) },
		"closed":  func(p *peer) { p.accept(post(1), data(1, 0, size)).Close() },
		"dropped": func(p *peer) { p.accept(post(1), data(1, 0, size)).DropBody() },
		"after a drop": func(p *peer) {
			p.accept(post(1)).DropBody()
			p.send(data(1, 0, size))
		},
		"past the length": func(p *peer) { p.send(post(1, "content-length", "1"), data(1, 0, size)) },
		"padding":         func(p *peer) { p.send(post(1), raw(frameData, flagPadded, 1, "\x03pad")) },
	} {
		withServer(t, func(p *peer) {
			test(p)
			p.expectBuffered(0)
			if w := p.conn.receiveWindow; w.available+w.consumed != w.size {
				p.Errorf("%s: the window is %+v", name, w)
			}
		})
	}
}

func TestDATAPastTheConnectionsWindowEndsIt(t *testing.T) {
	withServer(t, func(p *peer) {
		p.conn.receiveWindow = newWindow(10) // The streams' own windows keep a peer from using up the real one.
		p.send(post(1), data(1, 0, 10)).expect("").send(data(1, 0, 1)).expect("goaway 1 FLOW_CONTROL_ERROR")
	})
}

func TestOnlyAStreamThatMovesMuchAndGoesOnGetsALargeWindow(t *testing.T) {
	withServer(t, func(p *peer) {
		buffer := make([]byte, chunkSize)
		_, _ = p.accept(post(1), data(1, 0, 100)).Read(buffer)
		_, _ = p.accept(post(3), data(3, flagEndStream, chunkSize)).Read(buffer)
		p.expect("")
		p.conn.options.LargeWindows = 2
		s := p.accept(post(5), data(5, 0, chunkSize))
		_, _ = s.Read(buffer[:chunkSize/2])
		p.expect("window 5 65536")
		_, _ = s.Read(buffer) // It takes no second one.
		p.expect("")
	})
}

func TestABodyWithoutRoomInTheBudgetNeverLooksWhole(t *testing.T) {
	withServer(t, func(p *peer) {
		p.budget.SetLimit(0)
		s := p.accept(post(1))
		awaited := start(func() error { return s.Await(testWindow) })
		p.send(data(1, 0, chunkSize+1))
		if err := awaited(); !errors.Is(err, chain.ErrNoMemory) {
			p.Errorf("the wait ended with %v", err)
		}
		p.budget.SetLimit(1 << 20)
		p.send(data(1, flagEndStream, 2*chunkSize))
		if size, whole := s.Buffered(); size != 0 || whole || len(s.body.chunks) > 0 {
			p.Errorf("%d bytes in %d chunks; whole: %t", size, len(s.body.chunks), whole)
		}
		if err := startRead(s)(); !errors.Is(err, chain.ErrNoMemory) {
			p.Errorf("the read ended with %v", err)
		}
	})
}

func TestAPeerThatReadsNothingGetsLittleDATAQueued(t *testing.T) {
	withServer(t, func(p *peer) {
		s := p.accept(settings(settingInitialWindow, 1<<30), update(0, 1<<30), get(1))
		p.writeGate = make(chan struct{})
		sent := startSend(s, 1<<20)
		if size := p.conn.outputSize(); size > largeOutput+maxFrameSize || !errors.Is(sent(), errWaits) {
			p.Errorf("%d bytes are queued", size)
		}
		close(p.writeGate)
		if err := sent(); err != nil {
			p.Error(err)
		}
	})
}

func TestSendersTakeTurnsAsTheConnectionsWindowOpens(t *testing.T) {
	withServer(t, func(p *peer) {
		startSend(p.accept(get(1)), defaultWindow)
		p.expect("data 1 16384, data 1 16384, data 1 16384, data 1 16383 end")
		startSend(p.accept(get(3)), 3)
		startSend(p.accept(get(5)), 1)
		startSend(p.accept(get(7)), 1)
		p.expect("")
		p.send(update(0, 2)).expect("data 3 2")
		p.send(update(0, 9)).expect("data 5 1 end, data 7 1 end, data 3 1 end")
	})
}

func TestASenderThatLeavesTheQueuePassesItsTurnOn(t *testing.T) {
	for name, leave := range map[string]func(first *Stream){
		"it sends":            func(*Stream) {},
		"it is reset":         func(first *Stream) { first.abort(ErrConnLost) },
		"it loses its window": func(first *Stream) { first.sendWindow = 0 },
	} {
		withServer(t, func(p *peer) {
			startSend(p.accept(get(1)), defaultWindow)
			first := p.accept(get(3))
			startSend(first, 1)
			second := startSend(p.accept(get(5)), 1)
			p.writeGate = make(chan struct{}) // The end of a write would wake the next sender too.
			p.conn.Ping()
			p.events()
			p.conn.mu.Lock()
			leave(first)
			p.conn.mu.Unlock()
			p.send(update(0, 2))
			if err := second(); err != nil {
				p.Errorf("%s: %v", name, err)
			}
		})
	}
}

func TestAStreamWithoutAWindowStallsWhileOthersMove(t *testing.T) {
	withServer(t, func(p *peer) {
		stalled := startSend(p.accept(settings(settingInitialWindow, 0), get(1)), 1)
		time.Sleep(testStall - time.Second)
		startSend(p.accept(get(3), update(3, 1)), 1)
		p.expect("settings ack, data 3 1 end")
		time.Sleep(time.Second)
		p.expect("reset 1 CANCEL")
		if err := stalled(); !errors.Is(err, ErrNoWindow) {
			p.Errorf("got %v", err)
		}
	})
}

func TestWhichFramesCountAsAFlood(t *testing.T) {
	const count = MaxOverheadFrames + 100
	flood := func(frame string) string { return strings.Repeat(frame, count) }
	unknown := raw(0xff, 0, 0, "")
	for name, c := range map[string]struct {
		send   func(*peer)
		floods bool
	}{
		"trailers for a reset stream": {func(p *peer) { p.send(update(1, 0), flood(headersFrame(1, flagEndStream))) }, true},
		"requests after the GOAWAY": {func(p *peer) {
			p.conn.StopAccepting()
			for i := range uint32(count) {
				p.send(get(2*i + 3))
			}
		}, true},
		"resets of a reset stream": {func(p *peer) {
			time.Sleep(rapidReset)
			p.send(flood(reset(1)))
		}, true},
		"tiny DATA for a reset stream": {func(p *peer) { p.send(update(1, 0), flood(data(1, 0, 1))) }, true},
		"what was sent, given back by the byte": {func(p *peer) {
			startSend(p.streams[0], count)
			p.send(flood(update(0, 1)))
		}, true},
		"one for each piece of an upload": {func(p *peer) { p.send(flood(data(1, 0, 1) + unknown)) }, false},
		"one for each piece of a response": {func(p *peer) {
			for range count {
				_, _ = p.streams[0].Send(nil, []byte("x"), false)
				p.send(unknown)
			}
		}, false},
	} {
		withServer(t, func(p *peer) {
			c.send(p.send(post(1)))
			if floods := strings.HasSuffix(p.events(), "ENHANCE_YOUR_CALM"); floods != c.floods {
				p.Errorf("%s: a flood: %t", name, floods)
			}
		})
	}
}

func TestOnlyStreamsThatAreResetAtOnceCountAsAFlood(t *testing.T) {
	for age, want := range map[time.Duration]string{rapidReset - 1: "goaway 3 ENHANCE_YOUR_CALM", rapidReset: ""} {
		withServer(t, func(p *peer) {
			p.send(get(1), get(3))
			time.Sleep(age)
			p.conn.resets = newAllowance(1)
			p.send(reset(1), reset(3)).expect(want)
		})
	}
}

func TestANewSenderDoesNotPassOneThatWaits(t *testing.T) {
	withServer(t, func(p *peer) {
		startSend(p.accept(get(1)), defaultWindow)
		startSend(p.accept(get(3)), 1)
		late := p.accept(get(5))
		p.events()
		p.conn.mu.Lock()
		p.conn.sendWindow = 1 // The one that waits has yet to wake.
		p.conn.mu.Unlock()
		startSend(late, 1)
		p.expect("").send(update(0, 1)).expect("data 3 1 end, data 5 1 end")
	})
}

func TestDATAThatTheWindowCutsSmallEarnsNothing(t *testing.T) {
	withServer(t, func(p *peer) {
		startSend(p.accept(settings(settingInitialWindow, 0), get(1)), 1000)
		before := p.conn.overhead.left
		p.send(update(1, 1)).expect("settings ack, data 1 1")
		if left := p.conn.overhead.left; left != before-1 {
			p.Errorf("%d tokens of %d are left", left, before)
		}
	})
}
