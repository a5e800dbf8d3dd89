package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

var errViolation = errors.New("the gateway broke HTTP/2")

// connectionFields are those that HTTP/2 forbids.
var connectionFields = []string{"connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"}

// noLength is for a body that only the stream's end delimits.
const noLength = -1

// receiver turns the gateway's frames into text.
type receiver struct {
	*translator
	pending    bytes.Buffer
	remaining  int // Of the response's body, or noLength.
	unreturned int // Of the connection's window.
	streamOwed int // The same, of the stream's.
}

func (t *translator) receiveResponses() {
	r := &receiver{translator: t}
	for {
		frame, err := t.framer.ReadFrame()
		if err == nil {
			err = r.receive(frame)
		}
		if err != nil {
			r.stop(err)
			return
		}
	}
}

func (r *receiver) latest() (stream translatedStream) {
	r.update(func() { stream = *r.stream })
	return stream
}

func (r *receiver) stop(err error) {
	_, badStream := errors.AsType[http2.StreamError](err)
	_, badConnection := errors.AsType[http2.ConnectionError](err)
	switch {
	case badStream || badConnection || errors.Is(err, errViolation):
		r.rig.Error(err)
	case errors.Is(err, io.EOF) && r.latest().tunnel:
		err = io.ErrUnexpectedEOF // Only END_STREAM ends a tunnel cleanly.
	case errors.Is(err, io.EOF):
		err = nil
	}
	r.end(err)
}

func (r *receiver) receive(frame http2.Frame) error {
	switch frame := frame.(type) {
	case *http2.SettingsFrame:
		r.receiveSettings(frame)
	case *http2.PingFrame:
		r.write(func() error { return r.framer.WritePing(true, frame.Data) })
	case *http2.WindowUpdateFrame:
		r.receiveWindow(frame)
	case *http2.GoAwayFrame:
		if frame.ErrCode != http2.ErrCodeNo {
			return fmt.Errorf("GOAWAY %v: %s", frame.ErrCode, frame.DebugData())
		}
	case *http2.RSTStreamFrame:
		r.receiveReset(frame)
	case *http2.MetaHeadersFrame, *http2.DataFrame:
		return r.receiveMessage(frame)
	default:
		return fmt.Errorf("%w: %v", errViolation, frame)
	}
	return nil
}

func (r *receiver) receiveSettings(frame *http2.SettingsFrame) {
	if frame.IsAck() {
		return
	}
	r.update(func() {
		r.hasSettings = true
		if size, found := frame.Value(http2.SettingInitialWindowSize); found {
			r.stream.window += int(size) - r.streamWindow
			r.streamWindow = int(size)
		}
		if allowed, found := frame.Value(http2.SettingEnableConnectProtocol); found {
			r.allowsTunnel = allowed == 1
		}
	})
	r.write(r.framer.WriteSettingsAck)
}

func (r *receiver) receiveWindow(frame *http2.WindowUpdateFrame) {
	r.update(func() {
		switch frame.StreamID {
		case 0:
			r.window += int(frame.Increment)
		case r.stream.id:
			r.stream.window += int(frame.Increment)
		}
	})
}

// receiveReset ends the text as HTTP/1 would: cleanly where the framing shows what is missing.
func (r *receiver) receiveReset(frame *http2.RSTStreamFrame) {
	stream := r.latest()
	if frame.StreamID != stream.id || stream.closed() {
		return
	}
	cutBody := stream.answered && !stream.responseEnded && !stream.tunnel && frame.ErrCode != http2.ErrCodeNo
	unwantedUpload := stream.responseEnded && frame.ErrCode == http2.ErrCodeNo
	if cutBody || unwantedUpload {
		r.end(nil)
	} else {
		r.end(fmt.Errorf("RST_STREAM %v", frame.ErrCode))
	}
	r.update(func() { r.stream.reset = true })
}

func (r *receiver) receiveMessage(frame http2.Frame) (err error) {
	stream := r.latest()
	if stream.reset {
		return nil
	}
	if frame.Header().StreamID != stream.id || stream.responseEnded {
		return fmt.Errorf("%w: %v on a stream that is not open", errViolation, frame.Header())
	}
	end := frame.Header().Flags.Has(http2.FlagDataEndStream)
	headers, isHeaders := frame.(*http2.MetaHeadersFrame)
	var trailer []hpack.HeaderField
	switch {
	case isHeaders && !stream.answered:
		err = r.receiveHead(&stream, headers)
	case isHeaders && end && r.remaining == noLength && !stream.tunnel:
		trailer = headers.Fields
	case !isHeaders && stream.answered:
		err = r.receiveData(&stream, frame.(*http2.DataFrame).Data())
	default:
		err = fmt.Errorf("%w: %v is out of place", errViolation, frame.Header())
	}
	if err == nil && end {
		err = r.receiveEnd(&stream, trailer)
	}
	if err != nil {
		return err
	}
	r.deliver(&stream, end)
	if !isHeaders {
		r.returnWindow(stream.id, int(frame.Header().Length), end)
	}
	return nil
}

// deliver keeps the last bytes of a body back until END_STREAM, or a stream that never ends would pass.
func (r *receiver) deliver(stream *translatedStream, end bool) {
	if end || !stream.answered || r.remaining != 0 {
		_, _ = r.pending.WriteTo(r.text) // The test may have left.
	}
	r.update(func() {
		r.stream.answered = stream.answered
		r.stream.tunnel = stream.tunnel
		r.stream.responseEnded = end
	})
	if end && stream.tunnel {
		r.end(nil)
	}
}

func (r *receiver) receiveHead(stream *translatedStream, frame *http2.MetaHeadersFrame) error {
	status, err := strconv.Atoi(frame.PseudoValue("status"))
	if err != nil || status == http.StatusSwitchingProtocols {
		return fmt.Errorf("%w: the status in %v", errViolation, frame.Fields)
	}
	stream.answered = status >= 200
	stream.tunnel = stream.method == http.MethodConnect && status/100 == 2
	if stream.tunnel {
		status = http.StatusSwitchingProtocols
	}
	fmt.Fprintf(&r.pending, "HTTP/1.1 %d %s\r\n", status, http.StatusText(status))
	if err := r.writeFields(frame.RegularFields()); err != nil {
		return err
	}

	r.streamOwed = 0
	r.remaining = noLength
	for _, f := range frame.RegularFields() {
		if f.Name != "content-length" {
			continue
		}
		r.remaining, err = strconv.Atoi(f.Value)
		if err != nil {
			return fmt.Errorf("%w: %v", errViolation, f)
		}
	}
	if stream.method == http.MethodHead || status == http.StatusNoContent || status == http.StatusNotModified {
		r.remaining = 0
	}
	if r.remaining == noLength && status >= 200 {
		r.pending.WriteString("Transfer-Encoding: chunked\r\n")
	}
	r.pending.WriteString("\r\n")
	return nil
}

func (r *receiver) writeFields(fields []hpack.HeaderField) error {
	for _, f := range fields {
		if f.IsPseudo() || slices.Contains(connectionFields, f.Name) {
			return fmt.Errorf("%w: %v", errViolation, f)
		}
		fmt.Fprintf(&r.pending, "%s: %s\r\n", http.CanonicalHeaderKey(f.Name), f.Value)
	}
	return nil
}

func (r *receiver) receiveData(stream *translatedStream, data []byte) error {
	switch {
	case stream.tunnel || len(data) == 0:
		r.pending.Write(data)
	case r.remaining == noLength:
		fmt.Fprintf(&r.pending, "%x\r\n%s\r\n", len(data), data)
	case len(data) <= r.remaining:
		r.remaining -= len(data)
		r.pending.Write(data)
	default:
		return fmt.Errorf("%w: a body is longer than its length", errViolation)
	}
	return nil
}

func (r *receiver) receiveEnd(stream *translatedStream, trailer []hpack.HeaderField) error {
	if !stream.answered || r.remaining > 0 {
		return fmt.Errorf("%w: END_STREAM before the response was whole", errViolation)
	}
	if stream.tunnel || r.remaining == 0 {
		return nil
	}
	r.pending.WriteString("0\r\n")
	err := r.writeFields(trailer)
	r.pending.WriteString("\r\n")
	return err
}

// returnWindow comes after the delivery, so a test that does not read opens no window.
func (r *receiver) returnWindow(id uint32, size int, end bool) {
	r.unreturned += size
	if r.unreturned >= h2FrameSize {
		r.write(func() error { return r.framer.WriteWindowUpdate(0, uint32(r.unreturned)) })
		r.unreturned = 0
	}
	r.streamOwed += size
	if r.streamOwed >= h2FrameSize && !end {
		r.write(func() error { return r.framer.WriteWindowUpdate(id, uint32(r.streamOwed)) })
		r.streamOwed = 0
	}
}
