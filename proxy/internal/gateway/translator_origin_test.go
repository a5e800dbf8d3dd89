package gateway

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// originTranslator lets a test that reads and writes HTTP/1.1 text be an HTTP/2 upstream. It shows
// the test each stream on a lane, which looks like a connection of an HTTP/1 pool.
type originTranslator struct {
	*origin
	running sync.WaitGroup

	mu      sync.Mutex
	lanes   []*lane
	sockets []net.Conn
	closed  bool
}

// originConn is one HTTP/2 connection from the gateway.
type originConn struct {
	*link
	owner    *originTranslator
	socket   *net.TCPConn
	requests map[uint32]*incomingRequest
}

type incomingRequest struct {
	messageText
	lane   *lane
	stream *translatedStream
}

// translate takes the origin's connections from now on.
func (o *origin) translate() {
	t := &originTranslator{origin: o}
	t.running.Go(func() {
		for {
			socket, err := o.Listener.Accept()
			if err != nil || !t.keep(socket) {
				return
			}
			t.running.Go(func() { t.serveConn(socket) })
		}
	})
	o.rig.Cleanup(func() {
		_ = o.Close()
		t.closeSockets()
		t.running.Wait()
	})
}

// keep notes a socket for the test's end. It closes the socket if that has come already.
func (t *originTranslator) keep(socket net.Conn) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sockets = append(t.sockets, socket)
	if t.closed {
		_ = socket.Close()
	}
	return !t.closed
}

func (t *originTranslator) closeSockets() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	for _, socket := range t.sockets {
		_ = socket.Close()
	}
}

// serveConn wants HTTP/2, so a request that goes in HTTP/1.1 fails the test.
func (t *originTranslator) serveConn(socket net.Conn) {
	conn := socket
	if t.rig.tls {
		config := testTLS().Clone()
		config.NextProtos = []string{"h2"}
		conn = tls.Server(socket, config)
	}
	if t.served.Load() {
		t.conns <- &peer{Conn: conn}
		return
	}
	defer socket.Close()
	in := bufio.NewReader(conn)
	preface, err := in.Peek(len(http2.ClientPreface))
	if err != nil {
		return
	}
	if string(preface) != http2.ClientPreface {
		t.rig.Errorf("the upstream got %q in place of HTTP/2", preface)
		return
	}
	_, _ = in.Discard(len(preface))

	c := &originConn{link: newLink(conn, in), owner: t, socket: socket.(*net.TCPConn), requests: map[uint32]*incomingRequest{}}
	c.write(func() error { return c.framer.WriteSettings() })
	for err == nil {
		err = c.receive()
	}
	if isViolation(err) {
		t.rig.Error(err)
	}
	c.update(func() { c.ended = true })
	for _, request := range c.requests {
		request.lane.hangUp(request.stream)
	}
}

func (c *originConn) receive() error {
	frame, err := c.framer.ReadFrame()
	if err != nil {
		return err
	}
	request := c.requests[frame.Header().StreamID]
	switch frame := frame.(type) {
	case *http2.MetaHeadersFrame:
		if request == nil {
			return c.receiveHead(frame)
		}
		return c.deliver(request, frame.Fields, true)
	case *http2.DataFrame:
		if request == nil {
			return fmt.Errorf("%w: %v before HEADERS", errViolation, frame.Header())
		}
		defer c.returnWindow(frame)
		if err := request.addData(frame.Data()); err != nil {
			return err
		}
		return c.deliver(request, nil, frame.StreamEnded())
	case *http2.RSTStreamFrame:
		if request == nil {
			return fmt.Errorf("%w: %v before HEADERS", errViolation, frame.Header())
		}
		c.update(func() { request.stream.reset = true })
		request.lane.hangUp(request.stream)
		return nil
	}
	return c.receiveControl(frame)
}

func (c *originConn) receiveHead(frame *http2.MetaHeadersFrame) error {
	stream := &translatedStream{id: frame.StreamID, method: frame.PseudoValue("method")}
	c.update(func() {
		stream.window = c.streamWindow
		c.streams[stream.id] = stream
	})
	request := &incomingRequest{lane: c.owner.laneFor(c, stream), stream: stream}
	c.requests[stream.id] = request
	fmt.Fprintf(request, "%s %s HTTP/1.1\r\nHost: %s\r\n", stream.method, frame.PseudoValue("path"), frame.PseudoValue("authority"))
	if err := request.addHeaders(frame.RegularFields(), frame.StreamEnded()); err != nil {
		return err
	}
	return c.deliver(request, nil, frame.StreamEnded())
}

// deliver keeps the last bytes of a body back until END_STREAM, or a stream that never ends would pass.
func (c *originConn) deliver(request *incomingRequest, trailer []hpack.HeaderField, end bool) error {
	if end {
		if err := request.addEnd(trailer); err != nil {
			return err
		}
		c.update(func() { request.stream.receivedEnd = true })
	}
	if end || request.remaining != 0 {
		_, _ = request.WriteTo(request.lane.text) // The test may have closed it.
		request.Reset()
	}
	return nil
}

// laneFor takes the newest lane that is free, or else gives the test a new one to accept.
func (t *originTranslator) laneFor(c *originConn, stream *translatedStream) *lane {
	t.mu.Lock()
	lanes := slices.Clone(t.lanes)
	t.mu.Unlock()
	for _, l := range slices.Backward(lanes) {
		if l.take(c, stream) {
			return l
		}
	}

	l := &lane{conn: c, stream: stream}
	l.TCPConn, l.text = t.rig.socketPair()
	_ = l.SetDeadline(time.Now().Add(patience))
	t.keep(l.TCPConn)
	t.keep(l.text)
	t.running.Go(func() { l.sendResponses(t.rig) })
	t.mu.Lock()
	t.lanes = append(t.lanes, l)
	t.mu.Unlock()
	t.conns <- &peer{Conn: l, socket: l.TCPConn, in: bufio.NewReader(l), rig: t.rig}
	return l
}
