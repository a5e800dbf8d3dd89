package gateway

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/pires/go-proxyproto"
)

// opening is what must happen on a connection before its first request.
type opening struct{ proxyHeader, tls bool }

// open reads the PROXY header and shakes hands, within the header timeout. It reports whether
// HTTP/1 follows; if not, it has decided on the sequel.
func (s *session) open() bool {
	g, due := s.gateway, s.opening
	settings := &g.snapshot.Load().config.Server
	s.opening = opening{}
	_ = s.socket.SetReadDeadline(s.quietSince.Add(s.quietLimit))
	s.socket.SetWritePatience(settings.StallTimeout)
	var early []byte
	var err error
	if due.proxyHeader {
		s.peer, early, err = readProxyHeader(s.socket, s.peer)
		g.conns.readdress(s)
	}
	if err == nil && due.tls {
		s.secure, err = secure(s.socket, early, g.handshakes)
	}
	if err != nil {
		s.secure, s.next = nil, closeNow
		left := errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) // as a balancer's probe does
		if !left && s.tracked.state.Load() != stateEvicted {
			s.next = closeLingering // so that an alert gets through
			g.badOpenings.Add(1)
			g.strangers.warn("a connection failed before its first request", "peer", s.peer, "cause", err)
		}
		return false
	}
	_ = s.socket.SetReadDeadline(time.Time{})
	s.quietSince = time.Now()
	if s.secure == nil {
		s.in.Source = bytes.NewReader(early)
		_ = s.in.Fill()
		return true
	}
	if s.conn = s.secure; s.secure.state.NegotiatedProtocol == "h2" {
		s.serveHTTP2()
		return false
	}
	return true
}

// maxProxyLine is the longest header of version 1.
const maxProxyLine = 107

// readProxyHeader returns the client that a proxy speaks for, and the bytes that were read past the header.
func readProxyHeader(conn io.Reader, proxy netip.AddrPort) (client netip.AddrPort, early []byte, err error) {
	in := bufio.NewReader(conn)
	start, err := in.Peek(1)
	if err != nil {
		return proxy, nil, err
	}
	// The library wants all of a version 1 line to be there already.
	for start[0] == 'P' && start[len(start)-1] != '\n' && len(start) < maxProxyLine && err == nil {
		start, err = in.Peek(len(start) + 1)
	}
	header, err := proxyproto.Read(in)
	if err != nil {
		return proxy, nil, fmt.Errorf("a peer in server.proxy_protocol must start with a PROXY header: %w", err)
	}
	early, _ = in.Peek(in.Buffered())
	source, known := header.SourceAddr.(*net.TCPAddr)
	if !known || header.Command.IsLocal() { // such as the proxy's own health check
		return proxy, early, nil
	}
	return netip.AddrPortFrom(source.AddrPort().Addr().Unmap(), source.AddrPort().Port()), early, nil
}
