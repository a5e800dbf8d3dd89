package forward

import (
	"bytes"
	"errors"
	"net/http"
	"net/http/httptrace"

	"sluice/chain"
	"sluice/proxy/internal/upstream"
)

const cdnLoopHeader = "CDN-Loop"

var errCDNLoop = chain.Fail(http.StatusLoopDetected, errors.New("CDN-Loop shows that the request has come back to this gateway more than 5 times"))

// RoundTrip sends a filter's own request, which counts towards a loop as a forwarded one does.
func (c *Call) RoundTrip(transport http.RoundTripper, request *http.Request) (*http.Response, error) {
	if err := c.checkCDNLoop(); err != nil {
		return nil, err
	}
	if name := c.config.Server.CDNLoop; name != "" {
		request.Header.Del(cdnLoopHeader)
		for line := range c.x.Request.Header.Values(cdnLoopHeader) {
			request.Header.Add(cdnLoopHeader, string(line))
		}
		request.Header.Add(cdnLoopHeader, name)
	}
	if c.Conn == nil {
		return transport.RoundTrip(request)
	}

	var self *upstream.SelfConn
	defer func() { self.Forget() }()
	looped := false
	trace := &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		self.Forget() // the transport may try several connections
		self = c.forwarder.Pools.TrackSelf(got.Conn)
		if self.CountHop(c.Conn.Socket) != nil {
			looped = true
			_ = got.Conn.Close() // so that the request cannot be sent
		}
	}}
	response, err := transport.RoundTrip(request.WithContext(httptrace.WithClientTrace(request.Context(), trace)))
	if err != nil && looped {
		return nil, upstream.ErrSelfLoop
	}
	return response, err
}

// checkCDNLoop refuses a request that names this gateway too often, as RFC 8586 describes.
func (c *Call) checkCDNLoop() error {
	name := c.config.Server.CDNLoop
	if name == "" {
		return nil
	}
	visits := 0
	for line := range c.x.Request.Header.Values(cdnLoopHeader) {
		// Quotes are ignored: a client's unclosed one would hide all that a proxy joins to its line.
		for item := range bytes.SplitSeq(line, []byte(",")) {
			id, _, _ := bytes.Cut(item, []byte(";"))
			if chain.EqualFold(bytes.TrimSpace(id), name) {
				visits++
			}
		}
	}
	if visits > upstream.MaxSelfHops {
		return errCDNLoop
	}
	return nil
}

// addCDNLoop appends this gateway's name, if it has one. It is for one sending of the head, after
// which removeCDNLoop must follow.
func (c *Call) addCDNLoop() {
	if name := c.config.Server.CDNLoop; name != "" {
		c.request.Header.Add(cdnLoopHeader, append(c.x.Scratch(), name...))
	}
}

func (c *Call) removeCDNLoop() {
	if header := &c.request.Header; c.config.Server.CDNLoop != "" {
		header.Remove(header.Len() - 1)
	}
}
