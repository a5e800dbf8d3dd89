package http1server

import (
	"net/http"

	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/pipeline"
)

// respond sends the exchange's response, and stops the session unless another request may follow.
func (s *session) respond(r *pipeline.Request) {
	c, response := &s.client, &r.Exchange.Response
	if !r.CheckResponse() {
		c.sent = 0
		s.stop(listener.Abort)
		return
	}
	if response.Status == http.StatusSwitchingProtocols {
		s.stop(s.tunnel(r))
		return
	}

	bodyRead := c.beginResponse()
	framing := http1.ResponseFraming(response, c.wantsHeadOnly, !c.facts.HTTP10)
	untilClose := framing == http1.Unframed
	inputEnded := bodyRead && !c.mustClose
	keepAlive := inputEnded && !untilClose && !c.facts.Close && !s.conn.Draining()

	readErr, writeErr := s.send(r, framing, keepAlive)
	switch {
	case readErr != nil || writeErr != nil:
		if r.NoteSendErrors(readErr, writeErr) && !untilClose {
			s.stop(listener.CloseLingering) // The framing shows the cut, and what did arrive gets through.
		} else {
			s.stop(listener.Abort)
		}
	case keepAlive:
	case inputEnded && c.facts.Close && len(s.in.Buffered()) == 0:
		s.stop(listener.Close)
	default:
		s.stop(listener.CloseLingering)
	}
}

func (s *session) send(r *pipeline.Request, framing http1.Framing, keepAlive bool) (readErr, writeErr error) {
	c, response := &s.client, &r.Exchange.Response
	option := ""
	if !keepAlive {
		option = "close"
	} else if c.facts.HTTP10 {
		option = "keep-alive"
	}
	writeErr = http1.SendResponse(c, response, framing, option)
	c.sent = 0
	if writeErr != nil || framing.HeadOnly {
		return nil, writeErr
	}
	c.sent = int64(len(response.Body))
	if response.Stream == nil {
		return nil, nil
	}
	return s.server.copier.SendRest(c, &response.Message, framing)
}

// tunnel sends the 101, and then carries bytes both ways.
func (s *session) tunnel(r *pipeline.Request) listener.Action {
	c, settings := &s.client, &r.Config().Server
	c.SendContinue()
	c.responding = true
	upstream, upgraded := r.BeginTunnel().(http1.Upgraded)
	if !upgraded || !c.bodyRead.Load() {
		return listener.Abort
	}
	c.uploading = false
	if http1.SendResponse(c, &r.Exchange.Response, http1.Bodiless, "") != nil {
		return listener.Abort
	}
	c.sent = 0
	s.conn.SetReadTimeout(0)
	client := http1.TunnelEnd{Conn: s.conn.Conn, Writer: c, Early: &s.in, Abort: s.conn.Abort}
	c.body.Received += s.server.copier.Tunnel(client, upstream.TunnelEnd(), settings.TunnelTimeout, settings.StallTimeout)
	return listener.Close
}
