package gateway

import (
	"bytes"
	"errors"
	"net"
	"net/http"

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
	if !conn.Reused && t.flight.gateway.listensOn(conn.Port()) {
		conn.NoteOwnPort()
	}
	return conn.MayLoop() && conn.CountHop(t.session.socket) > maxSelfHops
}

func (g *Gateway) listensOn(port int) bool {
	for _, ln := range g.listeners {
		if ln.Addr().(*net.TCPAddr).Port == port {
			return true
		}
	}
	return false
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
		f.x.Request.Header.Add(cdnLoopHeader, append(f.x.Scratch(), name...))
	}
}

func (f *flight) removeCDNLoop() {
	if header := &f.x.Request.Header; f.snapshot.config.Server.CDNLoop != "" {
		header.Remove(header.Len() - 1)
	}
}
