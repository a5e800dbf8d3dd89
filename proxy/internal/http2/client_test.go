package http2

import (
	"errors"
	"testing"
)

func TestAGoAwayRefusesOnlyTheStreamsThatWereNotProcessed(t *testing.T) {
	withClient(t, func(p *peer) {
		covered, answered, later, unsent := p.request(), p.request(), p.request(), p.reserve()
		p.send(headersFrame(3, 0, ":status", "200"), goAway(1))
		if covered.Err() != nil || answered.Err() != nil || !errors.Is(later.Err(), ErrRefused) || !errors.Is(unsent.Err(), ErrRefused) {
			p.Errorf("got %v, %v, %v and %v", covered.Err(), answered.Err(), later.Err(), unsent.Err())
		}
		if p.reserve() != nil || later.PeerGaveError() {
			p.Error("it takes another stream, or the GOAWAY counts as an error")
		}
	})
}

func TestALostConnectionRefusesOnlyTheStreamsThatWereNotSent(t *testing.T) {
	withClient(t, func(p *peer) {
		sent, unsent := p.request(), p.reserve()
		p.conn.Fail(nil)
		if errors.Is(sent.Err(), ErrRefused) || !errors.Is(unsent.Err(), ErrRefused) || p.reserve() != nil {
			p.Errorf("got %v and %v", sent.Err(), unsent.Err())
		}
	})
}

func TestHowManyStreamsAClientsConnectionTakes(t *testing.T) {
	for name, c := range map[string]struct {
		prepare func(*peer)
		want    int
	}{
		"a server that allows more": {func(p *peer) { p.send(settings(settingMaxStreams, 100)) }, testStreams},
		"two ids left":              {func(p *peer) { p.conn.lastID = maxUint31 - 4 }, 2},
		"no window":                 {func(p *peer) { p.conn.sendWindow = 0 }, 1},
		"retired":                   {func(p *peer) { p.request().conn.Retire(false) }, 0},
		"retired while unused":      {func(p *peer) { p.conn.Retire(true) }, 0},
		"spared while in use":       {func(p *peer) { p.reserve().conn.Retire(true) }, testStreams - 1},
	} {
		withClient(t, func(p *peer) {
			c.prepare(p)
			got := 0
			for got <= testStreams && p.reserve() != nil {
				got++
			}
			if got != c.want {
				p.Errorf("%s: %d streams", name, got)
			}
		})
	}
}

func TestHasWindowHeedsTheConnectionsWindowAndItsQueue(t *testing.T) {
	withClient(t, func(p *peer) {
		s := p.send(settings(settingInitialWindow, 1<<20), update(0, 1<<10)).reserve()
		if !s.HasWindow(defaultWindow+1<<10) || s.HasWindow(defaultWindow+1<<10+1) {
			p.Error("the connection's window is not the limit")
		}
		upload := p.send(update(0, 1<<20)).reserve()
		_, _ = upload.Send([]byte(encode(":method", "PUT")), nil, false)
		p.events()
		p.writeGate = make(chan struct{})
		startSend(upload, 1<<20)
		if s.HasWindow(1) {
			p.Error("it would pass a sender that waits")
		}
	})
}

func TestEachFrameOfAResponseIsActivity(t *testing.T) {
	withClient(t, func(p *peer) {
		p.request()
		p.send(headersFrame(1, 0, ":status", "200"), data(1, 0, 1), update(0, 1))
		if got, want := p.conn.Activity(), (Activity{Streams: 1, LastID: 1, MessageFrames: 2}); got != want {
			p.Errorf("got %+v", got)
		}
	})
}
