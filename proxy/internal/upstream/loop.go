package upstream

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"

	"sluice/chain"
)

// MaxSelfHops is how often a request may come back to the gateway that sent it.
const MaxSelfHops = 5

// ErrSelfLoop is a 508.
var ErrSelfLoop = chain.Fail(http.StatusLoopDetected, errors.New("the route leads back to this gateway, which has sent the request to itself 5 times"))

// Socket has the addresses of a client's connection, whatever a PROXY header says.
type Socket interface {
	Peer() netip.AddrPort
	LocalAddr() net.Addr
}

// selfConns are the connections that the gateway has open to its own listeners.
type selfConns struct {
	ports  []int // The gateway listens on these.
	mu     sync.Mutex
	byEnds map[ends]*SelfConn
}

// ends identifies a TCP connection from either side.
type ends struct{ dialer, listener netip.AddrPort }

func addrPort(address net.Addr) netip.AddrPort {
	tcp, _ := address.(*net.TCPAddr)
	whole := tcp.AddrPort()
	return netip.AddrPortFrom(whole.Addr().Unmap().WithZone(""), whole.Port())
}

// SelfConn counts the hops of the request on a connection that may lead back to the gateway.
type SelfConn struct {
	all  *selfConns
	ends ends
	hops int // under the lock of all
}

// AddOwnPort names a port that the gateway listens on. It comes before the first request.
func (r *Registry) AddOwnPort(port int) { r.self.ports = append(r.self.ports, port) }

// TrackSelf returns nil unless the connection may lead to one of the gateway's listeners. Else Forget must follow.
func (r *Registry) TrackSelf(conn net.Conn) *SelfConn {
	remote, isTCP := conn.RemoteAddr().(*net.TCPAddr)
	if !isTCP || !slices.Contains(r.self.ports, remote.Port) {
		return nil
	}
	e := ends{dialer: addrPort(conn.LocalAddr()), listener: addrPort(conn.RemoteAddr())}
	if host := e.listener.Addr(); !host.IsLoopback() && host != e.dialer.Addr() {
		return nil
	}
	c := &SelfConn{all: &r.self, ends: e}
	r.self.mu.Lock()
	defer r.self.mu.Unlock()
	r.self.byEnds[e] = c
	return c
}

// CountHop readies the connection for a request that arrived on the client's socket. It returns
// ErrSelfLoop if the gateway would then have sent that request to itself too often.
func (c *SelfConn) CountHop(client Socket) error {
	if c == nil {
		return nil
	}
	arrivedOn := ends{dialer: client.Peer(), listener: addrPort(client.LocalAddr())}
	c.all.mu.Lock()
	defer c.all.mu.Unlock()
	c.hops = 1
	if previous := c.all.byEnds[arrivedOn]; previous != nil {
		c.hops += previous.hops
	}
	if c.hops > MaxSelfHops {
		return ErrSelfLoop
	}
	return nil
}

// Forget ends the tracking. It does nothing for nil.
func (c *SelfConn) Forget() {
	if c == nil {
		return
	}
	c.all.mu.Lock()
	defer c.all.mu.Unlock()
	if c.all.byEnds[c.ends] == c {
		delete(c.all.byEnds, c.ends)
	}
}
