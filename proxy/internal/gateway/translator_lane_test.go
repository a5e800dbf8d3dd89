package gateway

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"regexp"
	"strconv"
	"sync"

	"golang.org/x/net/http2"
)

var statusLine = regexp.MustCompile(`^HTTP/1\.[01] (\d{3})( |$)`)

// lane carries one stream after another between an HTTP/2 connection and the test, as text.
// Closing it within a response ends that connection. Resetting it resets only the stream.
type lane struct {
	*net.TCPConn              // The test's end of a pair of sockets.
	text         *net.TCPConn // The translator's end.

	mu      sync.Mutex
	conn    *originConn
	stream  *translatedStream // The latest.
	retired bool              // It takes no further stream.
	resets  bool
}

func (l *lane) take(c *originConn, stream *translatedStream) (taken bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conn.update(func() { taken = !l.retired && !l.stream.reset && l.stream.closed() })
	if taken {
		l.conn = c
		l.stream = stream
	}
	return taken
}

func (l *lane) latest() (*originConn, *translatedStream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.conn, l.stream
}

func (l *lane) retire() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.retired = true
}

// hangUp shows the test that the gateway has ended a stream or its connection, unless the lane has moved on.
func (l *lane) hangUp(stream *translatedStream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stream == stream {
		l.retired = true
		_ = l.text.CloseWrite()
	}
}

// Close lets the text so far go out first.
func (l *lane) Close() error {
	l.retire()
	_ = l.CloseWrite()
	go io.Copy(io.Discard, l.TCPConn) // Closing with unread text would lose what has yet to go out.
	return nil
}

func (l *lane) reset() {
	l.mu.Lock()
	l.resets = true
	l.mu.Unlock()
	_ = l.Close()
}

func (l *lane) sendResponses(r *rig) {
	in := bufio.NewReaderSize(l.text, 64<<10)
	var err error
	for err == nil {
		err = l.sendResponse(in)
	}
	l.retire()
	if errors.Is(err, errNotInHTTP2) {
		r.Error(err)
	}
	l.cut()
	_ = l.text.Close()
}

// cut ends a stream that is still open.
func (l *lane) cut() {
	c, stream := l.latest()
	var open, answered, shared bool
	c.update(func() {
		open = !stream.closed()
		answered = stream.sentEnd
		stream.reset = true
		for _, other := range c.streams {
			shared = shared || !other.closed()
		}
	})
	switch {
	case !open:
	case answered:
		c.write(func() error { return c.framer.WriteRSTStream(stream.id, http2.ErrCodeNo) })
	case shared || l.wasReset():
		c.write(func() error { return c.framer.WriteRSTStream(stream.id, http2.ErrCodeInternal) })
	default:
		_ = c.socket.CloseWrite()
	}
}

func (l *lane) wasReset() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.resets
}

func (l *lane) sendResponse(in *bufio.Reader) error {
	line, err := readLine(in)
	if err != nil {
		return err
	}
	parts := statusLine.FindStringSubmatch(line)
	if parts == nil {
		return fmt.Errorf("%w: %q", errNotInHTTP2, line)
	}
	status, _ := strconv.Atoi(parts[1]) // The pattern allows only digits.
	fields, err := readFields(in)
	if err != nil {
		return err
	}
	if _, closes := takeConnection(&fields)["close"]; closes {
		l.retire()
	}
	length, chunked, err := takeFraming(&fields)
	if err != nil {
		return err
	}

	c, stream := l.latest()
	bodiless := length == 0 || hasNoBody(stream.method, status)
	var fitsWindows bool
	c.update(func() { fitsWindows = length <= min(stream.window, c.window, h2FrameSize) })
	if 0 < length && length <= in.Buffered() && fitsWindows {
		defer c.gather()() // As in HTTP/1.1, the gateway is to have the whole response at once.
	}
	c.sendFields(stream, append([]string{":status", parts[1]}, flatten(fields)...), bodiless && status >= 200)
	switch {
	case bodiless:
		return nil
	case chunked:
		return c.sendChunks(stream, in)
	case length != noLength:
		return c.sendBody(stream, in, length, true)
	}
	err = c.sendBody(stream, in, math.MaxInt32, false)
	if errors.Is(err, io.EOF) && !l.wasReset() {
		_ = c.sendData(stream, nil, true) // The close was the body's end.
	}
	return err
}
