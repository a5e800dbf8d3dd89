package upstream

import (
	"net"
	"net/netip"
	"sync"

	"sluice/proxy/internal/netio"
)

// selfConns are the connections that the gateway has open to its own listeners.
type selfConns struct {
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

// TrackSelf is for a connection to a port that the gateway listens on too. It returns nil if the
// connection leaves this host. Else Forget must follow.
func (r *Registry) TrackSelf(conn net.Conn) *SelfConn {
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

// CountHop readies the connection for a request that arrived on the client's socket. It returns how
// often the gateway will then have sent that request to itself.
func (c *SelfConn) CountHop(client netio.Conn) int {
	arrivedOn := ends{dialer: client.Peer(), listener: addrPort(client.LocalAddr())}
	c.all.mu.Lock()
	defer c.all.mu.Unlock()
	c.hops = 1
	if previous := c.all.byEnds[arrivedOn]; previous != nil {
		c.hops += previous.hops
	}
	return c.hops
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
