package http2

import (
	"testing"
	"time"
)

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

func TestACancelDoesNotAddToOneOfAnEarlierPeriod(t *testing.T) {
	withClient(t, func(p *peer) {
		first, second := p.request(), p.request()
		first.Close()
		time.Sleep(cancelPeriod)
		second.Close()
		if p.conn.Activity().Retired {
			p.Error("it is retired")
		}
	})
}

func TestASteadyTrickleOfCancelsRetiresNoConnection(t *testing.T) {
	withClient(t, func(p *peer) {
		p.conn.peerMaxStreams = 10 * maxCancelled
		for i := range maxCancelled {
			p.request().Close()
			if p.conn.Activity().Retired {
				p.Fatalf("it is retired after %d", i+1)
			}
			time.Sleep(cancelPeriod / 2)
		}
	})
}
