package gateway

import (
	"errors"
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
	if failure := f.x.Failure; failure != nil && failure.Status == statusClientGone {
		r.Status = statusClientGone
		return
	}
	if r.Status == http.StatusSwitchingProtocols && f.trip.status == r.Status && f.trip.conn != nil {
		f.tunnel()
		return
	}
	if r.Status < http.StatusOK || r.Status > 999 {
		f.x.Refuse(fmt.Errorf("a filter left the status %d", r.Status))
	}

	c.replying = true
	framing := f.replyFraming()
	untilClose := framing == unframed
	settled := c.bodyRead.Load() && !c.mustClose
	keepAlive := settled && !untilClose && !c.facts.Close && !s.gateway.draining.Load()
	option := ""
	if !keepAlive {
		option = "close"
	} else if c.facts.HTTP10 {
		option = "keep-alive"
	}

	var readErr error
	writeErr := http1.SendResponse(c, r, framing, option)
	if writeErr == nil && r.Stream != nil && !framing.HeadOnly {
		readErr, writeErr = f.sendReplyBody(framing)
	}
	switch {
	case writeErr != nil, errors.Is(readErr, errClientGone):
	case readErr != nil:
		s.gateway.cut.Add(1)
		s.gateway.trouble.warn("a reply was cut short", "route", f.x.RouteID, "id", string(f.x.ID()), "cause", readErr)
		if !untilClose {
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

func (f *flight) replyFraming() http1.Framing {
	c, r := &f.client, &f.x.Response
	switch {
	case r.Status == http.StatusNoContent, r.Status == http.StatusNotModified && !r.Header.Has("Content-Length"):
		return bodiless
	case c.wantsHeadOnly, r.Status == http.StatusNotModified:
		return http1.Framing{Length: r.Length, HeadOnly: true}
	case r.Length < 0 && !c.facts.HTTP10:
		return http1.Framing{Length: chain.UnknownLength, Chunked: true}
	case r.Stream == nil:
		return http1.Framing{Length: int64(len(r.Body))}
	}
	return http1.Framing{Length: r.Length}
}

// sendInterim passes a 1xx reply on. A client that is gone is found out later.
func (f *flight) sendInterim() {
	c, r := &f.client, &f.x.Response
	switch {
	case r.Status == http.StatusContinue:
		c.allowBody()
	case !c.facts.HTTP10:
		_ = http1.SendResponse(c, r, bodiless, "")
	}
}
