package http2

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"sluice/chain"
)

const (
	testStreams = 4
	testWindow  = 4 * chunkSize
	testStall   = time.Minute
)

// peer is the other end of a Conn, as its Socket and its Handler. The test owns the streams.
type peer struct {
	*testing.T
	conn    *Conn
	budget  chain.Budget
	streams []*Stream

	input, output bytes.Buffer
	outputMu      sync.Mutex    // A timer can start a write.
	writeGate     chan struct{} // Unless it is nil, writes wait for it or for their deadline.
	writeDeadline *time.Timer
	writeErr      error
	refuses       bool
	batching      bool
	idles         int
}

// withPeer runs the test on a fake clock. Afterwards, the connection must have given everything back.
func withPeer(t *testing.T, test func(*peer)) {
	synctest.Test(t, func(t *testing.T) {
		p := &peer{T: t, writeDeadline: time.NewTimer(time.Hour)}
		p.budget.SetLimit(1 << 30)
		defer p.end()
		test(p)
	})
}

func withServer(t *testing.T, test func(*peer)) {
	withPeer(t, func(p *peer) {
		p.conn = NewServerConn(p, nil, p.options(), p)
		p.send(Preface, emptySettings).expect("settings, window 0 589825, settings ack")
		test(p)
	})
}

func withClient(t *testing.T, test func(*peer)) {
	withPeer(t, func(p *peer) {
		p.conn = NewClientConn(p, p.options())
		synctest.Wait()
		p.output.Next(len(Preface))
		p.send(emptySettings).expect("settings, window 0 589825, settings ack")
		test(p)
	})
}

func (p *peer) options() Options {
	return Options{MaxStreams: testStreams, StreamWindow: testWindow, LargeWindow: 2 * testWindow, LargeWindows: 1, Budget: &p.budget, Share: new(Share), StallTimeout: testStall}
}

func (p *peer) end() {
	c := p.conn
	c.Fail(nil)
	c.Flush()
	synctest.Wait()
	for _, s := range p.streams {
		if s.conn != nil {
			s.Close()
		}
	}
	synctest.Wait()
	if used, _, _ := p.budget.Usage(); used != 0 || c.active != 0 || c.largeWindows != 0 || c.options.Share.windows.Load() != 0 || len(c.sendQueue) > 0 || !c.Idle() {
		p.Errorf("%d bytes, %d streams, %d large windows and %d senders are left", used, c.active, c.largeWindows, len(c.sendQueue))
	}
}

func (p *peer) Read(b []byte) (int, error) { return p.input.Read(b) }
func (*peer) Go(func())                    {}
func (*peer) GoAfterRound(task func())     { go task() }
func (*peer) ExtendRound()                 {}
func (p *peer) SetBatching(on bool)        { p.batching = on }
func (p *peer) Idle()                      { p.idles++ }

func (p *peer) SetWriteDeadline(deadline time.Time) error {
	p.writeDeadline.Stop()
	if !deadline.IsZero() {
		p.writeDeadline.Reset(time.Until(deadline))
	}
	return nil
}

func (p *peer) Write(b []byte) (int, error) {
	if p.writeErr != nil {
		return 0, p.writeErr
	}
	if p.writeGate != nil {
		select {
		case <-p.writeGate:
		case <-p.writeDeadline.C:
			return 0, os.ErrDeadlineExceeded
		}
	}
	p.outputMu.Lock()
	defer p.outputMu.Unlock()
	return p.output.Write(b)
}

func (p *peer) Accept(*HeaderBlock) *Stream {
	if p.refuses {
		return nil
	}
	s := new(Stream)
	p.streams = append(p.streams, s)
	return s
}

// send returns once the connection has handled the frames and answered them.
func (p *peer) send(frames ...string) *peer {
	p.input.WriteString(strings.Join(frames, ""))
	for p.input.Len() > 0 {
		if _, err := p.conn.Receive(); err != nil {
			p.conn.Fail(err)
			p.input.Reset()
		}
	}
	synctest.Wait()
	return p
}

// accept sends frames that open a stream, and returns that.
func (p *peer) accept(frames ...string) *Stream {
	p.send(frames...)
	return p.streams[len(p.streams)-1]
}

// reserve returns nil if a client's connection takes no more streams.
func (p *peer) reserve() *Stream {
	s := new(Stream)
	if !p.conn.Reserve(s) {
		return nil
	}
	p.streams = append(p.streams, s)
	return s
}

// request sends a client's whole request, and skips the output.
func (p *peer) request() *Stream {
	s := p.reserve()
	_, _ = s.Send([]byte(encode(":method", "GET")), nil, true)
	p.events()
	return s
}

// events describes the frames that were written since the last call.
func (p *peer) events() string {
	synctest.Wait()
	p.outputMu.Lock()
	defer p.outputMu.Unlock()
	var events []string
	for framer := http2.NewFramer(nil, &p.output); p.output.Len() > 0; {
		f, err := framer.ReadFrame()
		if err != nil {
			p.Fatal(err)
		}
		events = append(events, describe(f))
	}
	return strings.Join(events, ", ")
}

func describe(f http2.Frame) string {
	header := f.Header()
	text, flag := strings.ToLower(header.Type.String()), " ack"
	switch f := f.(type) {
	case *http2.RSTStreamFrame:
		return fmt.Sprint("reset ", f.StreamID, " ", f.ErrCode)
	case *http2.GoAwayFrame:
		return fmt.Sprint("goaway ", f.LastStreamID, " ", f.ErrCode)
	case *http2.WindowUpdateFrame:
		return fmt.Sprint("window ", f.StreamID, " ", f.Increment)
	case *http2.DataFrame, *http2.HeadersFrame:
		text = fmt.Sprint(text, " ", header.StreamID, " ", header.Length)
		flag = " end"
	}
	if header.Flags.Has(flagEndStream) {
		text += flag
	}
	return text
}

func (p *peer) expect(want string) *peer {
	p.Helper()
	if got := p.events(); got != want {
		p.Fatalf("got %.200q, want %q", got, want)
	}
	return p
}

func (p *peer) expectBuffered(want int64) {
	p.Helper()
	if used, _, _ := p.budget.Usage(); used != want {
		p.Fatalf("the budget has %d bytes in use, want %d", used, want)
	}
}

// start runs the call until it ends or waits. The result gives its error, or errWaits.
func start(call func() error) (result func() error) {
	done := make(chan error, 1)
	go func() { done <- call() }()
	synctest.Wait()
	err := errWaits
	return func() error {
		synctest.Wait()
		if len(done) > 0 {
			err = <-done
		}
		return err
	}
}

var errWaits = errors.New("the call still waits")

func startSend(s *Stream, size int) (result func() error) {
	return start(func() error {
		_, err := s.Send(nil, make([]byte, size), true)
		return err
	})
}

func startRead(s *Stream) (result func() error) {
	return start(func() error {
		_, err := io.ReadAll(s)
		return err
	})
}

func raw(kind frameType, flags uint8, id uint32, payload string) string {
	return string(appendFrameHeader(nil, kind, flags, id, len(payload))) + payload
}

func number(value uint32) string { return string(binary.BigEndian.AppendUint32(nil, value)) }

func encode(fields ...string) string {
	var block strings.Builder
	encoder := hpack.NewEncoder(&block)
	for i := 0; i < len(fields); i += 2 {
		_ = encoder.WriteField(hpack.HeaderField{Name: fields[i], Value: fields[i+1], Sensitive: true})
	}
	return block.String()
}

func headersFrame(id uint32, flags uint8, fields ...string) string {
	return raw(frameHeaders, flags|flagEndHeaders, id, encode(fields...))
}

func requestFields(method string, more ...string) []string {
	return append([]string{":method", method, ":scheme", "http", ":path", "/"}, more...)
}

func get(id uint32) string { return headersFrame(id, flagEndStream, requestFields("GET")...) }

func post(id uint32, more ...string) string {
	return headersFrame(id, 0, requestFields("POST", more...)...)
}

// data is as many frames as the size needs. The last has the flags.
func data(id uint32, flags uint8, size int) string {
	last := cmp.Or(size%maxFrameSize, min(size, maxFrameSize))
	full := raw(frameData, 0, id, strings.Repeat("x", maxFrameSize))
	return strings.Repeat(full, (size-last)/maxFrameSize) + raw(frameData, flags, id, strings.Repeat("x", last))
}

func update(id, increment uint32) string { return raw(frameWindowUpdate, 0, id, number(increment)) }
func reset(id uint32) string             { return raw(frameReset, 0, id, number(uint32(Cancel))) }
func goAway(lastID uint32) string        { return raw(frameGoAway, 0, 0, number(lastID)+number(0)) }

func settings(id uint16, value uint32) string {
	return raw(frameSettings, 0, 0, number(uint32(id))[2:]+number(value))
}
