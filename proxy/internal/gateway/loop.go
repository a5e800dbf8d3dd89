package gateway

import (
	"bytes"
	"errors"
	"net"
	"net/http"
	"net/http/httptrace"

	"sluice/chain"
	"sluice/proxy/internal/upstream"
)

// maxSelfHops is how often a request may come back to the gateway that sent it.
const maxSelfHops = 5

const cdnLoopHeader = "CDN-Loop"

var (
	errSelfLoop = chain.Fail(http.StatusLoopDetected, errors.New("the route leads back to this gateway, which has sent the request to itself 5 times"))
	errCDNLoop  = chain.Fail(http.StatusLoopDetected, errors.New("CDN-Loop shows that the request has come back to this gateway more than 5 times"))
)

// loops reports that the connection leads to the gateway itself, once too often for this request.
func (t *trip) loops(conn *upstream.Conn) bool {
	if !conn.Reused {
		conn.Self = t.flight.gateway.trackSelf(conn)
	}
	return conn.Self != nil && conn.Self.CountHop(t.session.socket) > maxSelfHops
}

// trackSelf returns nil unless the connection may lead to one of the gateway's listeners.
func (g *Gateway) trackSelf(conn net.Conn) *upstream.SelfConn {
	remote, isTCP := conn.RemoteAddr().(*net.TCPAddr)
	for _, ln := range g.listeners {
		if isTCP && ln.Addr().(*net.TCPAddr).Port == remote.Port {
			return g.pools.TrackSelf(conn)
		}
	}
	return nil
}

// RoundTrip sends a filter's own request, which counts towards a loop as a forwarded one does.
func (f *flight) RoundTrip(transport http.RoundTripper, request *http.Request) (*http.Response, error) {
	if err := f.checkCDNLoop(); err != nil {
		return nil, err
	}
	if name := f.snapshot.config.Server.CDNLoop; name != "" {
		request.Header.Del(cdnLoopHeader)
		for line := range f.x.Request.Header.Values(cdnLoopHeader) {
			request.Header.Add(cdnLoopHeader, string(line))
		}
		request.Header.Add(cdnLoopHeader, name)
	}
	if f.trip.session == nil {
		return transport.RoundTrip(request)
	}

	var self *upstream.SelfConn
	defer func() { self.Forget() }()
	looped := false
	trace := &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		self.Forget() // the transport may try several connections
		self = f.gateway.trackSelf(got.Conn)
		if self != nil && self.CountHop(f.trip.session.socket) > maxSelfHops {
			looped = true
			_ = got.Conn.Close() // so that the request cannot be sent
		}
	}}
	response, err := transport.RoundTrip(request.WithContext(httptrace.WithClientTrace(request.Context(), trace)))
	if err != nil && looped {
		return nil, errSelfLoop
	}
	return response, err
}

// checkCDNLoop refuses a request that names this gateway too often, as RFC 8586 describes.
func (f *flight) checkCDNLoop() error {
	name := f.snapshot.config.Server.CDNLoop
	if name == "" {
		return nil
	}
	visits := 0
	for line := range f.x.Request.Header.Values(cdnLoopHeader) {
		// Quotes are ignored: a client's unclosed one would hide all that a proxy joins to its line.
		for item := range bytes.SplitSeq(line, []byte(",")) {
			id, _, _ := bytes.Cut(item, []byte(";"))
			if chain.EqualFold(bytes.TrimSpace(id), name) {
				visits++
			}
		}
	}
	if visits > maxSelfHops {
		return errCDNLoop
	}
	return nil
}

// addCDNLoop appends this gateway's name, if it has one. It is for one sending of the head, after
// which removeCDNLoop must follow.
func (f *flight) addCDNLoop() {
	if name := f.snapshot.config.Server.CDNLoop; name != "" {
		f.trip.request.Header.Add(cdnLoopHeader, append(f.x.Scratch(), name...))
	}
}

func (f *flight) removeCDNLoop() {
	if header := &f.trip.request.Header; f.snapshot.config.Server.CDNLoop != "" {
		header.Remove(header.Len() - 1)
	}
}
