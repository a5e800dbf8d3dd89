package listener

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/pires/go-proxyproto"
)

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
