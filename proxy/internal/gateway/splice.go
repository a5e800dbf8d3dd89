package gateway

import (
	"io"

	"sluice/chain"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/netio"
)

// minSpliced is the rest of a body below which copying is as cheap as a pipe.
const minSpliced = 32 << 10

// pipeFor returns a pipe if the rest of a body can go from socket to socket without being looked
// at: it has a length, no filter has replaced it, and no TLS is in the way.
func (t *trip) pipeFor(body *http1.Body, untouched bool, framing http1.Framing) netio.Pipe {
	if session := t.flight.client.session; session == nil || session.secure != nil {
		return nil
	}
	if !untouched || t.conn == nil || framing.Chunked || body.Unbuffered() < minSpliced || t.conn.Socket() == nil {
		return nil
	}
	return t.flight.gateway.network.Pipe(t.flight.x.Shard)
}

// sendReplyBody sends the client what is left of the response's body.
func (f *flight) sendReplyBody(framing http1.Framing) (readErr, writeErr error) {
	t, c, m := &f.trip, &f.client, &f.x.Response.Message
	pipe := t.pipeFor(&t.body, isRestOf(m, &t.body, &t.body), framing)
	if pipe == nil {
		return f.gateway.copier.SendRest(c, m, framing)
	}
	defer pipe.Release()
	for !t.body.Done() && readErr == nil && writeErr == nil {
		n, err := t.await(func() (int, error) { return pipe.Fill(t.conn.Socket(), t.body.Unbuffered()) })
		readErr, c.sent = t.body.Bypassed(n, err), c.sent+int64(n)
		c.noteReplyMoved()
		writeErr = pipe.Drain(c.session.conn)
	}
	return readErr, writeErr
}

// sendBody sends the upstream what is left of the request's body.
func (u *upload) sendBody() (readErr, writeErr error) {
	t, c, m := u.trip, &u.trip.flight.client, &u.trip.flight.x.Request.Message
	if u.atHand {
		if err := http1.SendAtHand(u, m, u.framing); err != nil || m.Stream == nil {
			return nil, err
		}
	}
	pipe := t.pipeFor(&c.body, isRestOf(m, c, &c.body), u.framing)
	if pipe == nil {
		return t.flight.gateway.copier.SendRest(u, m, u.framing)
	}
	defer pipe.Release()
	for !c.body.Done() && readErr == nil && writeErr == nil {
		u.awaitClient()
		readErr = c.afterRead(c.body.Bypassed(c.await(func() (int, error) { return pipe.Fill(c.session.conn, c.body.Unbuffered()) })))
		u.mark()
		writeErr = pipe.Drain(t.conn.Socket())
	}
	return readErr, writeErr
}

// isRestOf reports that all the message lacks is what the body still has.
func isRestOf(m *chain.Message, stream io.Reader, body *http1.Body) bool {
	return m.Stream == stream && m.Length == int64(len(m.Body))+body.Unbuffered()
}
