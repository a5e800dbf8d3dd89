package http2

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/valyala/bytebufferpool"

	"sluice/chain"
)

// Socket is what a Conn needs of a netio.Conn.
type Socket interface {
	io.ReadWriter
	SetWriteDeadline(time.Time) error
	Go(task func())
	ExtendRound()
	GoAfterRound(task func())
}

// Options are the limits of one connection.
type Options struct {
	MaxStreams int
	// The windows bound what the peer can make the connection buffer.
	StreamWindow, ConnWindow int
	// Budget covers those buffers, beyond the first 16 KB of each stream.
	Budget *chain.Budget
	// StallTimeout bounds a Send's wait for the peer.
	StallTimeout time.Duration
}

// Handler is a server's part in a connection. Its methods run under the connection's lock, so they
// must neither wait nor call the connection.
type Handler interface {
	// Accept returns an unused stream for a request. With nil, the request is refused.
	// It takes over the block unless it refuses.
	Accept(request *HeaderBlock) *Stream
	// Idle comes when the last stream has been closed and all output is written.
	Idle()
}

// Conn is one HTTP/2 connection. One goroutine at a time calls Receive; all else is for any goroutine.
type Conn struct {
	socket  Socket
	options Options
	handler Handler
	flush   func() // It is made once, since a method value allocates.
	in      input
	decoder blockDecoder

	mu      sync.Mutex
	changed sync.Cond // It is signalled when the connection becomes idle.
	err     error     // Why it has ended.

	streams      []*Stream // By id, until their owners close them.
	active       int       // How many of them count towards MaxStreams.
	lastID       uint32    // The highest that was used.
	lastAccepted uint32    // The highest that a GOAWAY still admits.
	recentResets []uint32  // The peer's frames for these may be on their way.
	idleDue      bool // The handler has yet to hear that the last stream is over.

	sendWindow       int64
	peerStreamWindow int64
	receiveWindow    window
	hasSettings      bool
	pingAnswered     bool
	overhead, resets allowance

	out         *bytebufferpool.ByteBuffer // It is nil while nothing waits to be written.
	flushing    bool
	writeFailed bool
	sentHeaders bool
	sendQueue   []*Stream // They wait for their turn to send DATA.
	dataFrames  uint64    // Its change shows that the queue moves.
}

// NewServerConn sends the server's settings. Early is what has been read from the socket already.
func NewServerConn(socket Socket, early []byte, options Options, handler Handler) *Conn {
	c := &Conn{
		socket: socket, options: options, handler: handler, lastAccepted: maxUint31,
		sendWindow: defaultWindow, peerStreamWindow: defaultWindow, receiveWindow: newWindow(options.ConnWindow),
		overhead: newAllowance(MaxOverheadFrames), resets: newAllowance(MaxRapidResets),
	}
	c.changed.L = &c.mu
	c.flush = c.writeOutput
	c.in = input{early: early, prefaceDue: true}
	c.decoder.init()

	c.mu.Lock()
	defer c.mu.Unlock()
	c.sendSettings(
		setting{settingMaxStreams, options.MaxStreams},
		setting{settingInitialWindow, options.StreamWindow},
		setting{settingMaxHeaderList, MaxHeaderList},
		setting{settingExtendedConnect, 1},
	)
	c.sendUint32(frameWindowUpdate, 0, uint32(options.ConnWindow-defaultWindow))
	return c
}

type setting struct {
	id    uint16
	value int
}

func (c *Conn) sendSettings(settings ...setting) {
	var payload []byte
	for _, s := range settings {
		payload = binary.BigEndian.AppendUint16(payload, s.id)
		payload = binary.BigEndian.AppendUint32(payload, uint32(s.value))
	}
	c.sendFrame(frameSettings, 0, 0, payload)
}

// find returns nil for a stream that is idle, or that its owner has closed.
func (c *Conn) find(id uint32) *Stream {
	i, found := slices.BinarySearchFunc(c.streams, id, func(s *Stream, id uint32) int { return cmp.Compare(s.id, id) })
	if !found {
		return nil
	}
	return c.streams[i]
}

// Idle reports that there is no stream, and nothing to write.
func (c *Conn) Idle() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.idle()
}

// Unused reports that there is no stream, and that the output of the last is written.
func (c *Conn) Unused() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.streams) == 0 && !c.idleDue
}

func (c *Conn) idle() bool { return len(c.streams) == 0 && !c.flushing }

func (c *Conn) noteIfIdle() {
	if !c.idle() {
		return
	}
	c.changed.Broadcast()
	if c.idleDue {
		c.idleDue = false
		c.handler.Idle()
	}
}

// AnnounceShutdown is the first GOAWAY of two: the peer is to open no more streams, but those on
// their way are served. Once PingAnswered, they have all arrived.
func (c *Conn) AnnounceShutdown() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sendGoAway(maxUint31, NoError, "")
	c.ping()
}

func (c *Conn) ping() {
	c.pingAnswered = false
	c.sendFrame(framePing, 0, 0, make([]byte, 8))
}

// PingAnswered reports whether the latest PING has been.
func (c *Conn) PingAnswered() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pingAnswered
}

// StopAccepting tells the peer which streams are served. It may send later ones again elsewhere.
func (c *Conn) StopAccepting() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sendGoAway(c.lastID, NoError, "")
}

func (c *Conn) sendGoAway(lastID uint32, code Code, reason string) {
	c.lastAccepted = min(c.lastAccepted, lastID)
	payload := binary.BigEndian.AppendUint32(nil, c.lastAccepted)
	payload = binary.BigEndian.AppendUint32(payload, uint32(code))
	c.sendFrame(frameGoAway, 0, 0, append(payload, reason...))
}

// ErrConnLost is the error of streams whose connection has ended.
var ErrConnLost = errors.New("the HTTP/2 connection has ended")

// fail ends all streams. A ConnError is sent to the peer.
func (c *Conn) fail(err error) {
	if c.err != nil {
		return
	}
	// Whatever ends the connection, a body that it cuts must not look whole or slow.
	c.err = fmt.Errorf("%w: %v", ErrConnLost, err) //nolint:errorlint // See above.
	if connErr, ok := errors.AsType[*ConnError](err); ok {
		c.sendGoAway(c.lastID, connErr.Code, connErr.Reason)
	}
	for _, s := range c.streams {
		s.abort(c.err)
	}
}

// lastWriteTimeout bounds the wait for a peer to take the GOAWAY.
const lastWriteTimeout = time.Second

// Close ends the streams with the cause, which may be nil, and waits until their owners have closed
// them. It reports whether all output was written. It is for the goroutine that calls Receive, and leaves the socket open.
func (c *Conn) Close(cause error) (written bool) {
	c.in.release()
	_ = c.socket.SetWriteDeadline(time.Now().Add(lastWriteTimeout))
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fail(cmp.Or(cause, net.ErrClosed))
	for !c.idle() {
		c.changed.Wait()
	}
	_ = c.socket.SetWriteDeadline(time.Time{})
	return !c.writeFailed
}
