package listener

import (
	"errors"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/overload"
)

const (
	// DrainWait is how long a drain lets an idle connection begin a request that is already on its way.
	DrainWait = 250 * time.Millisecond
	// FirstRequestGrace is how long a drain spares a new connection. Clients repeat a request that
	// meets a close only if they had used the connection before.
	FirstRequestGrace = 2 * time.Second
	// A closing connection reads on until the client has all and is silent for lingerSilence, at most for lingerLimit.
	lingerSilence, lingerLimit = 2 * time.Second, 30 * time.Second
)

// Action is what becomes of a connection once its Protocol returns.
type Action uint8

// The actions.
const (
	Close Action = iota
	// CloseLingering is for a client that may still be sending. A plain close would reset the response away.
	CloseLingering
	// Abort is for a response that is cut. A plain close would look like its end.
	Abort
	// Park waits for more bytes with no goroutine and no buffer.
	Park
	// Switched follows a call of Conn.Switch that returned true.
	Switched
)

// Conn is a client's connection.
type Conn struct {
	netio.Conn // The socket, or TLS on it.
	Info       downstream.Conn
	// State is what a Protocol keeps while the connection is parked. With one, Serve also hears of the idle timeout.
	State any

	server   *Server
	socket   netio.Conn
	protocol Protocol
	resume   func()
	opening  opening
	early    []byte
	tracked  trackedConn

	idleSince   time.Time
	idleTimeout time.Duration // For the first byte of the next request.
	used        bool          // It has had a request.
}

// opening is what must happen on a connection before its first request.
type opening struct{ proxyHeader, tls bool }

func (s *Server) newConn(socket netio.Conn, secure bool) *Conn {
	settings := s.settings.Load()
	c := &Conn{
		Conn: socket, Info: downstream.Conn{Peer: socket.Peer(), Shard: socket.Shard(), Socket: socket},
		server: s, socket: socket, protocol: s.protocolFor(""),
		opening:   opening{proxyHeader: downstream.Within(settings.ProxyProtocol, socket.Peer().Addr()), tls: secure},
		idleSince: time.Now(), idleTimeout: settings.HeaderTimeout,
	}
	c.resume = c.run
	return c
}

func (s *Server) protocolFor(alpn string) Protocol {
	for _, registered := range s.Protocols {
		if registered.ALPN == alpn {
			return registered.Protocol
		}
	}
	return s.Protocols[len(s.Protocols)-1].Protocol
}

func (c *Conn) set() *connSet { return &c.server.shards[c.Info.Shard] }

func (c *Conn) park() {
	c.set().park(c)
	c.WhenReadable(c.resume)
}

// Parked reports that the connection is waiting without a goroutine.
func (c *Conn) Parked() bool { return c.set().isParked(c) }

// run serves the connection until it ends or is parked again.
func (c *Conn) run() {
	guard := c.server.Guard
	c.set().unpark(c)
	if !guard.Admit(overload.WorkCost, overload.CriticalPressure) {
		c.shed()
		return
	}
	guard.Trimmer.Enter()
	action := Close
	if c.State != nil || !c.IdleExpired() || !c.Quiet() {
		_ = c.SetReadDeadline(time.Time{})
		action = c.serve()
	}
	guard.Release(overload.WorkCost)
	if action == CloseLingering {
		c.MarkIdle(time.Now().Add(SilentFor)) // By then the response is on its way.
		c.linger(lingerLimit)
	}
	guard.Trimmer.Leave()
	if action == Park {
		c.park()
	} else {
		c.end(action)
	}
}

func (c *Conn) serve() (action Action) {
	defer func() {
		if value := recover(); value != nil {
			action = Abort
			c.LogPanic(value)
		}
	}()
	if c.opening != (opening{}) {
		if err := c.open(); err != nil {
			return c.openingFailed(err)
		}
	}
	for action = Switched; action == Switched; {
		action = c.protocol.Serve(c)
	}
	return action
}

// Switch hands a new, plain connection to the protocol whose preface begins with the bytes that
// came first. It reports whether there is one. The rest is what else has been read.
func (c *Conn) Switch(first, rest []byte) bool {
	if c.used || c.Info.TLS != nil {
		return false
	}
	for _, registered := range c.server.Protocols {
		preface := registered.Preface
		if len(first) <= len(preface) && preface[:len(first)] == string(first) && registered.offered(c.server.settings.Load().Server, false) {
			c.protocol = registered.Protocol
			c.early = slices.Concat(first, rest)
			return true
		}
	}
	return false
}

// LogPanic is for a deferred function that has recovered the value.
func (c *Conn) LogPanic(value any) {
	c.server.Log.Error("a request ended in a panic", "cause", value, "stack", string(debug.Stack()))
}

// open reads the PROXY header and shakes hands, within the header timeout.
func (c *Conn) open() (err error) {
	due := c.opening
	c.opening = opening{}
	_ = c.socket.SetReadDeadline(c.idleSince.Add(c.idleTimeout))
	c.socket.SetWriteTimeout(c.server.settings.Load().StallTimeout)
	if due.proxyHeader {
		c.Info.Peer, c.early, err = readProxyHeader(c.socket, c.Info.Peer)
		c.server.table.readdress(c)
	}
	if err == nil && due.tls {
		err = c.startTLS()
	}
	if err != nil {
		return err
	}
	_ = c.socket.SetReadDeadline(time.Time{})
	c.idleSince = time.Now()
	return nil
}

func (c *Conn) openingFailed(err error) Action {
	left := errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) // A balancer's probe does that.
	if left || c.evicted() {
		return Close
	}
	c.server.failedHandshakes.Add(1)
	c.server.handshakeLog.Warn("a connection failed before its first request", "peer", c.Info.Peer, "cause", err)
	return CloseLingering // So that an alert gets through.
}

// TakeEarly returns, once, the bytes that were read along with a PROXY header, or before a Switch. They come before what Read gives.
func (c *Conn) TakeEarly() []byte {
	early := c.early
	c.early = nil
	return early
}

func (c *Conn) linger(limit time.Duration) {
	if c.CloseWrite() != nil {
		return
	}
	c.SetReadTimeout(lingerSilence)
	deadline := time.Now().Add(limit)
	_ = c.SetReadDeadline(deadline)
	for {
		_, err := io.Copy(io.Discard, c.Conn)
		// A client that has paused may yet send something, which after a close would reset the rest away.
		if !errors.Is(err, os.ErrDeadlineExceeded) || !c.Sending() || time.Until(deadline) <= 0 {
			return
		}
	}
}

func (c *Conn) end(action Action) {
	s := c.server
	if s.table.remove(c) {
		s.connections.Add(-1)
	}
	c.Info.Pinned.Close()
	if action == Abort {
		c.Abort()
	} else {
		_ = c.Close()
	}
	c.set().remove(c)
	s.serving.Done()
}
