package http2client

import (
	"testing"

	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/upstream"
)

func TestAConnectionThatHasHungUpTakesNoStreamBeforeItsReaderKnows(t *testing.T) {
	withServer(t, true, func(server *server) {
		g := &group{conns: []*conn{server.conn}, dialing: new(dial)}
		for _, hungUp := range []bool{true, false} {
			server.conn.socket.(*pipeSocket).hungUp = hungUp
			var s http2.Stream
			c, _ := g.reserveOrDial(&s, upstream.Wait{}, false)
			if (c == nil) != hungUp {
				t.Errorf("hung up: %t; taken: %t", hungUp, c != nil)
			}
			if c != nil {
				s.Close()
			}
		}
	})
}
