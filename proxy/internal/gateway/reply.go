package gateway

import (
	"fmt"
	"net/http"

	"sluice/chain"
	"sluice/proxy/internal/http1"
)

var (
	unframed = http1.Framing{Length: chain.UnknownLength}
	bodiless = http1.Framing{Length: chain.UnknownLength, HeadOnly: true}
)

// reply sends the exchange's response, and decides on the session's sequel.
func (f *flight) reply() {
	c, r := &f.client, &f.x.Response
	s := c.session
	s.next = abort // unless all goes well
	if !f.settleStatus() {
		c.sent = 0
		return
	}
	if r.Status == http.StatusSwitchingProtocols {
		f.tunnel()
		return
	}

	c.replying = true
	framing := replyFraming(r, c.wantsHeadOnly, !c.facts.HTTP10)
	untilClose := framing == unframed
	bodyRead := c.bodyRead.Load()
	if !bodyRead {
		c.answered.Store(true)
		s.markBusy()
	}
	settled := bodyRead && !c.mustClose
	keepAlive := settled && !untilClose && !c.facts.Close && !s.gateway.draining.Load()
	option := ""
	if !keepAlive {
		option = "close"
	} else if c.facts.HTTP10 {
		option = "keep-alive"
	}

	var readErr error
	writeErr := http1.SendResponse(c, r, framing, option)
	if c.sent = 0; writeErr == nil && !framing.HeadOnly {
		if c.sent = int64(len(r.Body)); r.Stream != nil {
			readErr, writeErr = f.sendReplyBody(framing)
		}
	}
	switch {
	case readErr != nil || writeErr != nil:
		if f.noteSendErrors(readErr, writeErr) && !untilClose {
			s.next = closeLingering // the framing shows the cut, and what did arrive gets through
		}
	case keepAlive:
		s.next = nextRequest
	case settled && c.facts.Close && len(s.in.Buffered()) == 0:
		s.next = closeNow
	default:
		s.next = closeLingering
	}
}

// settleStatus leaves a status that can be sent, or reports that there is nobody to send it to.
func (f *flight) settleStatus() bool {
	r := &f.x.Response
	if failure := f.x.Failure; failure != nil && failure.Status == statusClientGone {
		r.Status = statusClientGone
		return false
	}
	switching := r.Status == http.StatusSwitchingProtocols && f.trip.status == r.Status && f.trip.conn != nil
	if !switching && (r.Status < http.StatusOK || r.Status > 999) {
		f.x.Refuse(fmt.Errorf("a filter left the status %d", r.Status))
	}
	return true
}

// replyFraming says how a body is delimited for a client that may or may not take one without a length.
func replyFraming(r *chain.Response, headOnly, takesChunks bool) http1.Framing {
	switch {
	case r.Status == http.StatusNoContent, r.Status == http.StatusNotModified && !r.Header.Has("Content-Length"):
		return bodiless
	case headOnly, r.Status == http.StatusNotModified:
		return http1.Framing{Length: r.Length, HeadOnly: true}
	case r.Length < 0 && takesChunks:
		return http1.Framing{Length: chain.UnknownLength, Chunked: true}
	case r.Stream == nil:
		return http1.Framing{Length: int64(len(r.Body))}
	}
	return http1.Framing{Length: r.Length}
}
