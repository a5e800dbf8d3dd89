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
	byEnds map[ends]*Conn
}

// ends identifies a TCP connection from either side.
type ends struct{ dialer, listener netip.AddrPort }

func localAddr(socket netio.Conn) netip.AddrPort {
	tcp, _ := socket.LocalAddr().(*net.TCPAddr)
	local := tcp.AddrPort()
	return netip.AddrPortFrom(local.Addr().Unmap().WithZone(""), local.Port())
}

// Port is the upstream's port.
func (c *Conn) Port() int { return int(c.socket.Peer().Port()) }

// NoteOwnPort tells a new connection that the gateway listens on its Port too. If it stays on this
// host, it may lead back to the gateway, and MayLoop is true from then on.
func (c *Conn) NoteOwnPort() {
	e := ends{dialer: localAddr(c.socket), listener: c.socket.Peer()}
	if host := e.listener.Addr(); !host.IsLoopback() && host != e.dialer.Addr() {
		return
	}
	c.ends = &e
	self := c.pool.self
	self.mu.Lock()
	defer self.mu.Unlock()
	self.byEnds[e] = c
}

// MayLoop reports that the other end may be the gateway itself.
func (c *Conn) MayLoop() bool { return c.ends != nil }

// CountHop readies a connection that MayLoop for a request that arrived on the client's socket. It
// returns how often the gateway will then have sent that request to itself.
func (c *Conn) CountHop(client netio.Conn) int {
	arrivedOn := ends{dialer: client.Peer(), listener: localAddr(client)}
	self := c.pool.self
	self.mu.Lock()
	defer self.mu.Unlock()
	c.hops = 1
	if previous := self.byEnds[arrivedOn]; previous != nil {
		c.hops += previous.hops
	}
	return c.hops
}

func (s *selfConns) remove(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byEnds[*c.ends] == c {
		delete(s.byEnds, *c.ends)
	}
}
