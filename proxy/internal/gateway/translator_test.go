package gateway

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"golang.org/x/net/http2"
)

// translator lets a test that writes and reads HTTP/1.1 text be an HTTP/2 client. Each request is a
// stream, and waits for the one before it. What one protocol cannot say in the other fails the test.
//
// The text goes through a pair of sockets, which gives the test the usual buffers and deadlines.
type translator struct {
	*net.TCPConn              // The test's end of the pair.
	text         *net.TCPConn // The translator's end.
	gateway      net.Conn
	rig          *rig
	sent         chan struct{} // Closed when no more requests will be sent.

	*link                    // Its mutex guards the rest.
	stream *translatedStream // The latest.
	endErr error             // Nil if the text ended cleanly.
}

// translate starts HTTP/2 on a connection to the gateway.
func (p *peer) translate() {
	r := p.rig
	t := &translator{
		gateway: p.Conn,
		rig:     r,
		sent:    make(chan struct{}),
		link:    newLink(p.Conn, p.Conn),
		stream:  &translatedStream{sentEnd: true, receivedEnd: true},
	}
	t.TCPConn, t.text = r.socketPair()
	r.must(t.SetDeadline(time.Now().Add(patience)))
	r.must(p.socket.SetDeadline(time.Time{})) // The test sets its deadlines on the text.
	t.write(func() error {
		_, err := io.WriteString(t.gateway, http2.ClientPreface)
		return errors.Join(err, t.framer.WriteSettings())
	})

	var running sync.WaitGroup
	running.Go(t.sendRequests)
	running.Go(t.receiveResponses)
	r.Cleanup(func() {
		t.update(func() { t.leaving = true })
		_ = p.socket.Close()
		_ = t.TCPConn.Close()
		_ = t.text.Close()
		running.Wait()
	})
	p.Conn = t
	p.in.Reset(t)
}

func (r *rig) socketPair() (near, far *net.TCPConn) {
	ln, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	r.must(err)
	defer ln.Close()
	near, err = net.DialTCP("tcp", nil, ln.Addr().(*net.TCPAddr))
	r.must(err)
	for {
		far, err = ln.AcceptTCP()
		r.must(err)
		if far.RemoteAddr().String() == near.LocalAddr().String() {
			return near, far
		}
		_ = far.Close() // Another test is dialling a port that it has closed.
	}
}

// end ends the text that the test reads. Only the first call counts.
func (t *translator) end(err error) {
	t.update(func() {
		if !t.ended {
			t.ended = true
			t.endErr = err
		}
	})
	_ = t.text.CloseWrite()
}

func (t *translator) Read(p []byte) (int, error) {
	n, err := t.TCPConn.Read(p)
	t.mu.Lock()
	defer t.mu.Unlock()
	if errors.Is(err, io.EOF) && t.endErr != nil {
		return n, t.endErr
	}
	return n, err
}

// LocalAddr is the address that the gateway sees.
func (t *translator) LocalAddr() net.Addr { return t.gateway.LocalAddr() }

// leave returns once the text so far has been sent, or as much as the gateway takes without a wait.
func (t *translator) leave() {
	t.update(func() { t.leaving = true })
	_ = t.CloseWrite()
	<-t.sent
}

// Close closes the connection, and says nothing about its stream.
func (t *translator) Close() error {
	t.leave()
	_ = t.gateway.Close() // With TLS that is a write, and the gateway may have hung up already.
	return t.TCPConn.Close()
}

// cancel resets the open stream and keeps the connection. It reports whether there was one.
func (t *translator) cancel() bool {
	t.leave()
	return t.resetStream()
}

func (t *translator) resetStream() (wasOpen bool) {
	var id uint32
	t.update(func() {
		id = t.stream.id
		wasOpen = !t.stream.closed()
		t.stream.reset = true
	})
	if wasOpen {
		t.write(func() error { return t.framer.WriteRSTStream(id, http2.ErrCodeCancel) })
	}
	return wasOpen
}

// endWithStream ends the text once the latest stream is closed in both directions.
func (t *translator) endWithStream() {
	if t.await(func() bool { return t.stream.closed() }) {
		t.end(nil)
	}
}
