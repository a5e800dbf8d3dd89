package gateway

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// initialWindow is what HTTP/2 lets either side send before the other has said more.
const initialWindow = 65535

var (
	errNotInHTTP2 = errors.New("HTTP/2 cannot say this")
	errViolation  = errors.New("the gateway broke HTTP/2")
	errStopped    = errors.New("the stream has ended")
)

// link is a translator's HTTP/2 connection with the gateway, as a client or as a server.
type link struct {
	writing    sync.Mutex
	framer     *http2.Framer
	out        *bufio.Writer
	gathering  int               // While it is above 0, frames stay in out.
	unreturned map[uint32]uint32 // Of the windows for receiving, by stream. It is the reader's own.

	mu           sync.Mutex
	changed      sync.Cond
	streams      map[uint32]*translatedStream
	window       int // For sending, on the connection.
	streamWindow int // For sending, on a new stream.
	hasSettings  bool
	allowsTunnel bool
	leaving      bool // The test has closed or reset its end.
	ended        bool // Nothing more will be received.
}

func newLink(out io.Writer, in io.Reader) *link {
	buffered := bufio.NewWriterSize(out, 2*h2FrameSize)
	l := &link{
		framer:       http2.NewFramer(buffered, in),
		out:          buffered,
		unreturned:   map[uint32]uint32{},
		streams:      map[uint32]*translatedStream{},
		window:       initialWindow,
		streamWindow: initialWindow,
	}
	l.changed.L = &l.mu
	l.framer.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	l.framer.SetMaxReadFrameSize(h2FrameSize)
	return l
}

// translatedStream is what both directions know of a stream. The link's mutex guards it.
type translatedStream struct {
	id          uint32
	method      string
	window      int
	tunnel      bool // An extended CONNECT has been accepted.
	answered    bool
	sentEnd     bool
	receivedEnd bool
	reset       bool
}

func (s *translatedStream) closed() bool { return s.reset || (s.sentEnd && s.receivedEnd) }

// write ignores errors, since the receiver meets them too, after the frames that came before.
func (l *link) write(frames func() error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	_ = frames()
	if l.gathering == 0 {
		_ = l.out.Flush()
	}
}

// gather makes one write of the frames until the result is called.
func (l *link) gather() (flush func()) {
	change := func(by int) {
		l.write(func() error {
			l.gathering += by
			return nil
		})
	}
	change(1)
	return func() { change(-1) }
}

func (l *link) update(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	l.changed.Broadcast()
}

// await calls ready under the mutex until it is true. It gives up when either side has left.
func (l *link) await(ready func() bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for !ready() {
		if l.leaving || l.ended {
			return false
		}
		l.changed.Wait()
	}
	return true
}

func (l *link) receiveSettings(frame *http2.SettingsFrame) {
	if frame.IsAck() {
		return
	}
	l.update(func() {
		l.hasSettings = true
		if size, found := frame.Value(http2.SettingInitialWindowSize); found {
			for _, stream := range l.streams {
				stream.window += int(size) - l.streamWindow
			}
			l.streamWindow = int(size)
		}
		if allowed, found := frame.Value(http2.SettingEnableConnectProtocol); found {
			l.allowsTunnel = allowed == 1
		}
	})
	l.write(l.framer.WriteSettingsAck)
}

func (l *link) receiveWindow(frame *http2.WindowUpdateFrame) {
	l.update(func() {
		if frame.StreamID == 0 {
			l.window += int(frame.Increment)
		} else if stream := l.streams[frame.StreamID]; stream != nil {
			stream.window += int(frame.Increment)
		}
	})
}

// returnWindow is called after the delivery, so a test that does not read opens no window.
func (l *link) returnWindow(frame *http2.DataFrame) {
	for _, id := range []uint32{0, frame.StreamID} {
		l.unreturned[id] += frame.Length
		if l.unreturned[id] >= h2FrameSize && (id == 0 || !frame.StreamEnded()) {
			l.write(func() error { return l.framer.WriteWindowUpdate(id, l.unreturned[id]) })
			l.unreturned[id] = 0
		}
	}
}

// receiveControl takes the frames that are no part of a message.
func (l *link) receiveControl(frame http2.Frame) error {
	switch frame := frame.(type) {
	case *http2.SettingsFrame:
		l.receiveSettings(frame)
	case *http2.PingFrame:
		l.write(func() error { return l.framer.WritePing(true, frame.Data) })
	case *http2.WindowUpdateFrame:
		l.receiveWindow(frame)
	case *http2.GoAwayFrame:
		if frame.ErrCode != http2.ErrCodeNo {
			return fmt.Errorf("GOAWAY %v: %s", frame.ErrCode, frame.DebugData())
		}
	default:
		return fmt.Errorf("%w: %v", errViolation, frame)
	}
	return nil
}

func isViolation(err error) bool {
	_, badStream := errors.AsType[http2.StreamError](err)
	_, badConnection := errors.AsType[http2.ConnectionError](err)
	return badStream || badConnection || errors.Is(err, errViolation)
}

func (l *link) sendFields(stream *translatedStream, fields []string, end bool) {
	var reset bool
	l.update(func() {
		reset = stream.reset
		stream.sentEnd = end
	})
	if reset {
		return
	}
	l.write(func() error {
		h2Peer{Framer: l.framer}.request(stream.id, end, fields...)
		return nil
	})
}

// sendData waits for the windows, which holds up the test's writes in the end.
func (l *link) sendData(stream *translatedStream, data []byte, end bool) error {
	for {
		var size int
		var reset bool
		ready := l.await(func() bool {
			size = max(0, min(len(data), stream.window, l.window))
			reset = stream.reset
			return size > 0 || len(data) == 0 || reset
		})
		if !ready || reset {
			return errStopped
		}
		last := size == len(data)
		l.update(func() {
			l.window -= size
			stream.window -= size
			stream.sentEnd = last && end
		})
		l.write(func() error { return l.framer.WriteData(stream.id, last && end, data[:size]) })
		if last {
			return nil
		}
		data = data[size:]
	}
}

// sendBody sends that many bytes, each piece as soon as it comes.
func (l *link) sendBody(stream *translatedStream, in io.Reader, size int, end bool) error {
	piece := make([]byte, min(size, h2FrameSize))
	for size > 0 {
		n, err := in.Read(piece[:min(size, len(piece))])
		if err != nil {
			return err
		}
		size -= n
		if err := l.sendData(stream, piece[:n], end && size == 0); err != nil {
			return err
		}
	}
	return nil
}

func (l *link) sendChunks(stream *translatedStream, in *bufio.Reader) error {
	for {
		line, err := readLine(in)
		if err != nil {
			return err
		}
		size, err := strconv.ParseUint(line, 16, 31)
		if err != nil {
			return fmt.Errorf("%w: the chunk size %q", errNotInHTTP2, line)
		}
		if size == 0 {
			return l.sendTrailer(stream, in)
		}
		if err := l.sendBody(stream, in, int(size), false); err != nil {
			return err
		}
		line, err = readLine(in)
		if err != nil {
			return err
		}
		if line != "" {
			return fmt.Errorf("%w: %q after a chunk", errNotInHTTP2, line)
		}
	}
}

func (l *link) sendTrailer(stream *translatedStream, in *bufio.Reader) error {
	fields, err := readFields(in)
	if err != nil {
		return err
	}
	if len(fields) == 0 {
		return l.sendData(stream, nil, true)
	}
	l.sendFields(stream, flatten(fields), true)
	return nil
}
