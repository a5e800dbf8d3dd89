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
	SetBatching(bool)
	GoAfterRound(task func())
}

// Options are the limits of one connection.
type Options struct {
	MaxStreams int
	// StreamWindow bounds what the peer can make a stream buffer. LargeWindows streams at a time get
	// LargeWindow, once their owners have read LargeAfter without a pause, if the Share has room.
	StreamWindow, LargeWindow, LargeWindows int
	LargeAfter                              int64
	// Budget covers those buffers, beyond the first 16 KB of each stream.
	Budget *chain.Budget
	// Share covers large windows, large output and unfinished header blocks.
	Share *Share
	// StallTimeout bounds a Send's wait for the peer.
	StallTimeout time.Duration
}

// connWindow covers all streams, so that one whose owner does not read holds up no other.
func (o *Options) connWindow() int {
	return 2*o.MaxStreams*o.StreamWindow + o.LargeWindows*o.LargeWindow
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
	handler Handler // It is nil for a client.
	flush   func()  // It is made once, since a method value allocates.
	in      input
	decoder blockDecoder

	mu      sync.Mutex
	changed sync.Cond // It is signalled when a stream is closed, or the output is written.
	err     error     // Why it has ended.

	streams      []*Stream // By id, until their owners close them.
	ids          []uint32  // Theirs, so that a search touches no stream.
	active       int       // How many of them count towards MaxStreams.
	lastID       uint32    // The highest that was used.
	lastAccepted uint32    // The highest that a GOAWAY still admits.
	recentResets []uint32  // The peer's frames for these may be on their way.
	unsent       []*Stream // A client's streams, until their headers give them an id.
	idleDue      bool      // The handler has yet to hear that the last stream is over.

	sendWindow       int64
	peerStreamWindow int64
	receiveWindow    window
	largeWindows     int // The streams that have one.
	// What was sent, and has not come back in updates of the connection's window and of the streams'.
	owedToConn, owedToStreams int64
	droppedAt                 time.Time     // When the budget last had no room for a body.
	waitedFor                 time.Duration // For the budget, since waitsBegan.
	waitsBegan                time.Time
	hasSettings               bool
	pingAnswered              bool
	overhead, resets          allowance
	peerMaxStreams            int
	peerMaxHeaderList         int64
	goneAway                  bool // The server takes no more streams.
	cancelled                 int  // The streams that a client has reset before their responses had ended.
	cancelledSince            time.Time
	peerGaveError             bool   // In its GOAWAY.
	messageFrames             uint64 // Those that the peer has sent.

	out            *bytebufferpool.ByteBuffer // It is nil while nothing waits to be written.
	controlBytes   int                        // Of the output that carries no message.
	hasLargeOutput bool
	flushing       bool
	writeFailed    bool
	sentHeaders    bool
	sendQueue      []*Stream // They wait for their turn to send DATA.
	dataFrames     uint64    // Its change shows that the queue moves.
}

// NewServerConn sends the server's settings. Early is what has been read from the socket already.
func NewServerConn(socket Socket, early []byte, options Options, handler Handler) *Conn {
	c := newConn(socket, options)
	c.handler = handler
	c.in = input{early: early, prefaceDue: true}
	c.decoder.init(&c.options)
	c.overhead = newAllowance(MaxOverheadFrames)
	c.resets = newAllowance(MaxRapidResets)

	c.mu.Lock()
	defer c.mu.Unlock()
	c.sendSettings(setting{settingMaxStreams, options.MaxStreams}, setting{settingExtendedConnect, 1})
	return c
}

func newConn(socket Socket, options Options) *Conn {
	c := &Conn{
		socket: socket, options: options, lastAccepted: maxUint31, peerMaxStreams: options.MaxStreams, peerMaxHeaderList: maxUint31,
		sendWindow: defaultWindow, peerStreamWindow: defaultWindow, receiveWindow: newWindow(options.connWindow()),
	}
	c.changed.L = &c.mu
	c.flush = c.writeOutput
	return c
}

func (c *Conn) isClient() bool { return c.handler == nil }

type setting struct {
	id    uint16
	value int
}

// sendSettings adds those that both roles have, and opens the connection's window.
func (c *Conn) sendSettings(settings ...setting) {
	settings = append(settings, setting{settingInitialWindow, c.options.StreamWindow}, setting{settingMaxHeaderList, MaxHeaderList})
	var payload []byte
	for _, s := range settings {
		payload = binary.BigEndian.AppendUint16(payload, s.id)
		payload = binary.BigEndian.AppendUint32(payload, uint32(s.value))
	}
	c.sendFrame(frameSettings, 0, 0, payload)
	c.sendUint32(frameWindowUpdate, 0, uint32(c.receiveWindow.size-defaultWindow))
}

// find returns nil for a stream that is idle, or that its owner has closed.
func (c *Conn) find(id uint32) *Stream {
	i, found := slices.BinarySearch(c.ids, id)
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
	return c.streamCount() == 0 && !c.idleDue
}

func (c *Conn) streamCount() int { return len(c.streams) + len(c.unsent) }

func (c *Conn) idle() bool { return c.streamCount() == 0 && !c.flushing }

func (c *Conn) noteIfIdle() {
	c.changed.Broadcast()
	if !c.idle() {
		return
	}
	if c.idleDue && !c.isClient() {
		c.handler.Idle()
	}
	c.idleDue = false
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
	if c.isClient() {
		lastID = 0 // It names the peer's streams, and a server has none.
	} else {
		c.lastAccepted = min(c.lastAccepted, lastID)
	}
	payload := binary.BigEndian.AppendUint32(nil, min(c.lastAccepted, lastID))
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
	c.refuseStreamsAfter(maxUint31)
}

// lastWriteTimeout bounds the wait for a peer to take the GOAWAY.
const lastWriteTimeout = time.Second

// Fail ends the streams with the cause, which may be nil. It is for the goroutine that calls Receive, as its last step.
func (c *Conn) Fail(cause error) {
	c.in.release()
	c.decoder.releaseFragments()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fail(cmp.Or(cause, net.ErrClosed))
}

// Flush follows Fail. It reports whether all output was written, and leaves the socket open.
func (c *Conn) Flush() (written bool) {
	_ = c.socket.SetWriteDeadline(time.Now().Add(lastWriteTimeout))
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.flushing {
		c.changed.Wait()
	}
	written = !c.writeFailed
	c.writeFailed = true // Nothing more goes to the socket.
	_ = c.socket.SetWriteDeadline(time.Time{})
	return written
}

// Close is Fail and Flush, and then waits until the streams' owners have closed them.
func (c *Conn) Close(cause error) (written bool) {
	c.Fail(cause)
	written = c.Flush()
	c.mu.Lock()
	defer c.mu.Unlock()
	for !c.idle() {
		c.changed.Wait()
	}
	return written
}
