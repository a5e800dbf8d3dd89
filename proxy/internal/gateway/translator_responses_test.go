package gateway

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// receiver turns the gateway's responses into text.
type receiver struct {
	*translator
	pending messageText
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
	switch {
	case isViolation(err):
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
	case *http2.RSTStreamFrame:
		r.receiveReset(frame)
		return nil
	case *http2.MetaHeadersFrame:
		return r.receiveMessage(frame)
	case *http2.DataFrame:
		defer r.returnWindow(frame)
		return r.receiveMessage(frame)
	}
	return r.receiveControl(frame)
}

// receiveReset ends the text as HTTP/1 would: cleanly where the framing shows what is missing.
func (r *receiver) receiveReset(frame *http2.RSTStreamFrame) {
	stream := r.latest()
	if frame.StreamID != stream.id || stream.closed() {
		return
	}
	cutBody := stream.answered && !stream.receivedEnd && !stream.tunnel && frame.ErrCode != http2.ErrCodeNo
	unwantedUpload := stream.receivedEnd && frame.ErrCode == http2.ErrCodeNo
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
	if frame.Header().StreamID != stream.id || stream.receivedEnd {
		return fmt.Errorf("%w: %v on a stream that is not open", errViolation, frame.Header())
	}
	end := frame.Header().Flags.Has(http2.FlagDataEndStream)
	headers, isHeaders := frame.(*http2.MetaHeadersFrame)
	data, isData := frame.(*http2.DataFrame)
	var trailer []hpack.HeaderField
	switch {
	case isHeaders && !stream.answered:
		err = r.receiveHead(&stream, headers)
	case isHeaders && end && !stream.tunnel:
		trailer = headers.Fields
	case isData && stream.tunnel:
		r.pending.Write(data.Data())
	case isData && stream.answered:
		err = r.pending.addData(data.Data())
	default:
		err = fmt.Errorf("%w: %v is out of place", errViolation, frame.Header())
	}
	if err == nil && end {
		err = r.pending.addEnd(trailer)
	}
	if err == nil {
		r.deliver(&stream, end)
	}
	return err
}

func (r *receiver) receiveHead(stream *translatedStream, frame *http2.MetaHeadersFrame) error {
	status, err := strconv.Atoi(frame.PseudoValue("status"))
	if err != nil || status == http.StatusSwitchingProtocols || (status < 200 && frame.StreamEnded()) {
		return fmt.Errorf("%w: the status in %v", errViolation, frame.Fields)
	}
	stream.answered = status >= 200
	stream.tunnel = stream.method == http.MethodConnect && status/100 == 2
	if stream.tunnel {
		status = http.StatusSwitchingProtocols
	}
	fmt.Fprintf(&r.pending, "HTTP/1.1 %d %s\r\n", status, http.StatusText(status))
	return r.pending.addHeaders(frame.RegularFields(), hasNoBody(stream.method, status))
}

// deliver keeps the last bytes of a body back until END_STREAM, or a stream that never ends would pass.
func (r *receiver) deliver(stream *translatedStream, end bool) {
	if end || !stream.answered || stream.tunnel || r.pending.remaining != 0 {
		_, _ = r.pending.WriteTo(r.text) // The test may have left.
	}
	r.update(func() {
		r.stream.answered = stream.answered
		r.stream.tunnel = stream.tunnel
		r.stream.receivedEnd = end
	})
	if end && stream.tunnel {
		r.end(nil)
	}
}
