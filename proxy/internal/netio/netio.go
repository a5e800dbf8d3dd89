// Package netio is the socket layer under the server and the upstream pools.
//
// On Linux, connections are spread over shards, one per core. A shard is an epoll set and a loop
// that wakes the goroutines whose sockets are ready; with io_uring, the loop also makes their reads
// and writes, a batch per system call. Elsewhere, connections come from Go's net package.
// Callers see the same Conn either way.
package netio

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// The ways to reach the kernel, as Open takes them and Network.Mode reports them.
const (
	Auto  = "auto"
	Uring = "uring"
	Poll  = "poll"
)

// timeoutParts is how many waits a writer's timeout is cut into. The kernel wakes a writer only
// once much of its buffer is free, so a slow reader's progress shows only in a fresh attempt.
const timeoutParts = 4

// Conn is a TCP connection.
type Conn interface {
	net.Conn

	// SetReadTimeout makes each later Read time out after waiting that long. Unlike a deadline, it
	// need not be renewed, and costs a Read that does not wait nothing. Zero is no limit.
	SetReadTimeout(time.Duration)
	// SetWriteTimeout makes each later Write time out once the peer has taken nothing for that long.
	SetWriteTimeout(time.Duration)

	// Go runs the task on a worker of the connection's shard.
	Go(task func())
	// GoAfterRound does so once the goroutines of the shard's present round have had their turn. What
	// the task writes still joins that round's batch.
	GoAfterRound(task func())
	// ExtendRound gives the goroutines that the caller has woken a turn in that round.
	ExtendRound()
	// SetBatching makes a round gather its writes even if only this connection is ready. It is for one
	// whose input wakes several goroutines.
	SetBatching(bool)

	// CloseWrite tells the peer that nothing more will be sent.
	CloseWrite() error
	// Abort closes with a reset, so the peer cannot take the close for the end of a message.
	Abort()
	// Peer is the remote address. An IPv4 peer of an IPv6 socket is given as IPv4.
	Peer() netip.AddrPort
	// Shard is below Network.Shards. State kept per shard is shared with few other cores.
	Shard() int
	// Quiet reports that the peer has neither closed nor sent anything that is still unread.
	Quiet() bool
	// QuietNow is Quiet, but asks the kernel, since the shard may not have seen the latest event.
	QuietNow() bool
	// HungUp reports that the peer is known to have closed its sending side, or reset.
	HungUp() bool
	// WasReset reports that the peer is known to have reset the connection. It needs Linux.
	WasReset() bool
	// Drained reports that no bytes wait to be read, and none to be handed to the kernel. Any goroutine may ask.
	Drained() bool
	// Sending reports that the peer has yet to acknowledge some of what was written. It needs Linux.
	Sending() bool
	// WhenReadable calls resume once, on a worker of its shard, when a Read would no longer wait:
	// for data, a close on either side, or the read deadline. Do not Read in between.
	WhenReadable(resume func())
}

// Listener accepts connections.
type Listener interface {
	// Accept waits for a connection. After Stop it hands out those that the kernel has already
	// queued, then closes the socket and returns net.ErrClosed.
	Accept() (Conn, error)
	// Stop ends the wait for new connections.
	Stop()
	// Close releases the socket at once.
	Close() error
	Addr() net.Addr
}

// Pipe moves bytes from one connection to another inside the kernel. It holds them in between.
type Pipe interface {
	// Fill takes in up to limit bytes, and waits and fails as Read does. The pipe must be empty.
	Fill(from Conn, limit int64) (int, error)
	// Drain sends all that it holds, and waits and fails as Write does.
	Drain(to Conn) error
	Release()
}

// driver turns the sockets that package net sets up into ours. It owns what it is given.
type driver interface {
	listener(*net.TCPListener) (Listener, error)
	dial(dialer *net.Dialer, address string, shard, openSockets int) (Conn, error)
	pipe(shard int) Pipe
	sockets() int
	batchAlways()
	watchTraffic(func(int64))
	limitBuffers(BufferLimits)
	reservedBytes() int64
	abortStalled(int) int
	close()
}

// Network makes listeners and connections.
type Network struct {
	// Sockets, if not nil, stands in for ListenTCP.
	Sockets func(address string) (net.Listener, error)
	// BeforeDial, if not nil, may close connections to make room for a dial, or refuse it. OpenSockets counts that dial.
	BeforeDial func() error

	dialing  atomic.Int32
	closing  sync.Once
	driver   driver
	mode     string
	shards   int
	fallback error
}

// Open starts a network with the given number of shards. Auto takes io_uring if it works here.
func Open(mode string, shards int) (*Network, error) {
	switch mode {
	case Poll:
		return openPoll(shards)
	case Uring:
		return openUring(shards)
	case Auto:
		n, refusal := openUring(shards)
		if refusal == nil {
			return n, nil
		}
		n, err := openPoll(shards)
		if err == nil {
			n.fallback = refusal
		}
		return n, err
	}
	return nil, fmt.Errorf("unknown I/O mode %q", mode)
}

// Mode is Uring or Poll.
func (n *Network) Mode() string { return n.mode }

// Fallback says why Auto did not take io_uring, or is nil.
func (n *Network) Fallback() error { return n.fallback }

// Shards is the number of shards.
func (n *Network) Shards() int { return n.shards }

// Pipe returns a pipe, or nil if there is none to be had; then copy.
func (n *Network) Pipe(shard int) Pipe { return n.driver.pipe(shard) }

// BatchAlways makes even a lone operation go through a batch. It lets a test with few connections
// take the path that a busy server takes.
func (n *Network) BatchAlways() { n.driver.batchAlways() }

// WatchTraffic has the bytes that pass through the connections reported, some tens of kilobytes at
// a time. A read is reported after it, and a write before. What a new connection or an enlarged
// buffer can take in counts too. It needs Linux.
func (n *Network) WatchTraffic(report func(bytes int64)) { n.driver.watchTraffic(report) }

// BufferLimits bound the kernel's buffers of all connections.
type BufferLimits struct {
	// ReceiveGrowth is by how much the receive buffers may grow, in all. A peer can fill one at any time.
	ReceiveGrowth int64
	// Unsent keeps small what waits to be sent.
	Unsent bool
}

// LimitBuffers takes effect on each connection as it moves data, and needs WatchTraffic.
// What a buffer already holds stays.
func (n *Network) LimitBuffers(limits BufferLimits) { n.driver.limitBuffers(limits) }

// ReservedBytes is what peers can put into the small receive buffers that connections are dialled with
// while many are open.
func (n *Network) ReservedBytes() int64 { return n.driver.reservedBytes() }

// AbortStalled resets up to that many connections, and returns how many: first those whose writes have
// waited longest, then those with much unread input. Their calls end with net.ErrClosed. It needs Linux.
func (n *Network) AbortStalled(most int) int { return n.driver.abortStalled(most) }

// Close stops the network. Close its listeners and connections first. A second call does nothing,
// since by then the numbers of its descriptors belong to others.
func (n *Network) Close() { n.closing.Do(n.driver.close) }

// keepAlive finds a peer that vanished without a word after about two minutes.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: time.Minute, Interval: 15 * time.Second, Count: 4}

// ListenTCP opens a socket on host:port, over IPv4 or IPv6.
func ListenTCP(address string) (net.Listener, error) {
	config := net.ListenConfig{KeepAliveConfig: keepAlive}
	config.SetMultipathTCP(false) // it adds work to every accept
	return config.Listen(context.Background(), "tcp", address)
}

// Listen opens a listener on host:port.
func (n *Network) Listen(address string) (Listener, error) {
	open := ListenTCP
	if n.Sockets != nil {
		open = n.Sockets
	}
	ln, err := open(address)
	if err != nil {
		return nil, err
	}
	return n.driver.listener(ln.(*net.TCPListener))
}

// Dial connects to host:port and puts the connection on the given shard.
func (n *Network) Dial(address string, shard int, timeout time.Duration) (Conn, error) {
	n.dialing.Add(1)
	defer n.dialing.Add(-1)
	if n.BeforeDial != nil {
		if err := n.BeforeDial(); err != nil {
			return nil, err
		}
	}
	return n.driver.dial(&net.Dialer{Timeout: timeout, KeepAliveConfig: keepAlive}, address, shard, n.OpenSockets())
}

func dialTCP(dialer *net.Dialer, address string) (*net.TCPConn, error) {
	c, err := dialer.Dial("tcp", address)
	if err != nil {
		return nil, err
	}
	return c.(*net.TCPConn), nil
}

func peerOf(c *net.TCPConn) netip.AddrPort {
	addr, _ := c.RemoteAddr().(*net.TCPAddr)
	peer := addr.AddrPort()
	return netip.AddrPortFrom(peer.Addr().Unmap().WithZone(""), peer.Port())
}
