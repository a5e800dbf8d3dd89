package http2

import (
	"bytes"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

const emptySettings = "\x00\x00\x00\x04\x00\x00\x00\x00\x00"

// echoServer is a mock socket with a fixed input, and a Handler that sends each body back.
type echoServer struct {
	t          *testing.T
	input      io.Reader
	output     bytes.Buffer
	deaf       chan struct{} // Unless it is nil, writes wait for it.
	hearsAgain bool          // They then succeed.
	tasks      sync.WaitGroup
}

func (e *echoServer) Read(p []byte) (int, error)     { return e.input.Read(p) }
func (*echoServer) SetWriteDeadline(time.Time) error { return nil }
func (e *echoServer) Go(task func())                 { e.tasks.Go(task) }
func (e *echoServer) GoAfterRound(task func())       { e.tasks.Go(task) }
func (*echoServer) ExtendRound()                     {}
func (*echoServer) SetBatching(bool)                 {}
func (*echoServer) Idle()                            {}

func (e *echoServer) Write(p []byte) (int, error) {
	if e.deaf != nil {
		<-e.deaf
	}
	if e.deaf != nil && !e.hearsAgain {
		return 0, os.ErrDeadlineExceeded
	}
	return e.output.Write(p)
}

func (e *echoServer) Accept(request *HeaderBlock) *Stream {
	s := new(Stream)
	s.Run = func() {
		defer s.Close()
		var header chain.Header
		if header.AddLines(request.Lines) && header.Len() != bytes.Count(request.Lines, []byte("\n")) {
			e.t.Errorf("the lines are %q", request.Lines)
		}
		body, _ := io.ReadAll(s)
		_, _ = s.Send(AppendResponse(nil, 200, &header, chain.UnknownLength), body, true)
	}
	return s
}

func (e *echoServer) newConn(budget *chain.Budget) *Conn {
	return NewServerConn(e, nil, Options{MaxStreams: 4, StreamWindow: 1 << 16, LargeWindow: 1 << 17, LargeWindows: 1, Budget: budget, Share: new(Share), StallTimeout: time.Hour}, e)
}

func receiveAll(c *Conn) (err error) {
	for err == nil {
		_, err = c.Receive()
	}
	return err
}

// FuzzFrames holds that no input panics, hangs or leaks, and that another implementation can read the output.
func FuzzFrames(f *testing.F) {
	var seed bytes.Buffer
	framer := http2.NewFramer(&seed, nil)
	const getRoot = "\x82\x86\x84\x41\x01a"
	_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte(getRoot), PadLength: 2, Priority: http2.PriorityParam{Weight: 1}})
	_ = framer.WriteContinuation(1, true, []byte("\x60\x01a\x60\x01b"))
	_ = framer.WriteDataPadded(1, false, []byte("body"), []byte{0})
	_ = framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 2})
	_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte("\x00\x01x\x01y"), EndHeaders: true, EndStream: true})
	_ = framer.WriteWindowUpdate(1, 9)
	_ = framer.WritePing(false, [8]byte{})
	_ = framer.WriteRSTStream(1, 0)
	f.Add(seed.Bytes())

	f.Fuzz(func(t *testing.T, frames []byte) {
		var budget chain.Budget
		budget.SetLimit(1 << 30)
		e := &echoServer{t: t, input: strings.NewReader(Preface + emptySettings + string(frames))}
		c := e.newConn(&budget)
		c.Close(receiveAll(c))
		e.tasks.Wait()
		if used, _, _ := budget.Usage(); used != 0 || c.active != 0 || c.largeWindows != 0 || len(c.sendQueue) > 0 {
			t.Errorf("%d bytes, %d streams and %d senders are left", used, c.active, len(c.sendQueue))
		}
		for reader := http2.NewFramer(nil, &e.output); e.output.Len() > 0; {
			if _, err := reader.ReadFrame(); err != nil {
				t.Fatal(err)
			}
		}
	})
}

// FuzzResponses is FuzzFrames for a client with two requests under way.
func FuzzResponses(f *testing.F) {
	var seed bytes.Buffer
	framer := http2.NewFramer(&seed, nil)
	_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte("\x08\x03103"), EndHeaders: true})
	_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte("\x88"), EndHeaders: true})
	_ = framer.WriteData(1, true, []byte("body"))
	_ = framer.WriteGoAway(1, 0, nil)
	f.Add(seed.Bytes())

	f.Fuzz(func(t *testing.T, frames []byte) {
		var budget chain.Budget
		budget.SetLimit(1 << 30)
		e := &echoServer{t: t, input: strings.NewReader(emptySettings + string(frames))}
		c := NewClientConn(e, Options{MaxStreams: 2, StreamWindow: 1 << 16, LargeWindow: 1 << 17, LargeWindows: 1, Budget: &budget, Share: new(Share), StallTimeout: time.Hour})
		for s := new(Stream); c.Reserve(s); s = new(Stream) {
			_, _ = s.Send([]byte("\x82"), nil, true)
			e.tasks.Go(func() {
				defer s.Close()
				for block, err := s.ReadResponse(); err == nil && block.StatusCode() < 200; block, err = s.ReadResponse() {
				}
				_, _ = io.Copy(io.Discard, s)
			})
		}
		c.Close(receiveAll(c))
		e.tasks.Wait()
		if used, _, _ := budget.Usage(); used != 0 || c.active != 0 {
			t.Errorf("%d bytes and %d streams are left", used, c.active)
		}
	})
}

// FuzzEncode holds that x/net decodes a block to the fields that it was made of.
func FuzzEncode(f *testing.F) {
	for _, known := range staticTable {
		f.Add(string(known.name), "value", uint16(200))
	}
	f.Add("X-"+strings.Repeat("Long", 10), " "+strings.Repeat("v", 300)+"\t", uint16(404))
	f.Fuzz(func(t *testing.T, name, value string, status uint16) {
		if !chain.ValidName(name) || headers.ConcernsConnection([]byte(name)) {
			return
		}
		var header chain.Header
		header.Add(name, []byte(value))
		got, err := hpack.NewDecoder(0, nil).DecodeFull(AppendResponse(nil, int(status), &header, 12))
		want := []hpack.HeaderField{
			{Name: ":status", Value: strconv.Itoa(int(status))},
			{Name: strings.ToLower(name), Value: strings.Trim(string(header.Value(0)), " \t")},
			{Name: "content-length", Value: "12"},
		}
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v, %v", got, err)
		}
	})
}
