package gateway

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	errNotInHTTP2 = errors.New("HTTP/2 cannot say this")
	errStopped    = errors.New("the connection has ended")

	requestLine = regexp.MustCompile(`^(\S+) (/\S*|\*) HTTP/1\.1$`)
	fieldLine   = regexp.MustCompile(`^([^\s:]+):[ \t]*(.*?)[ \t]*$`)
)

// field is a header or a trailer, with its name in lower case.
type field struct{ name, value string }

// textRequest is the head of a request, as HTTP/2 carries it.
type textRequest struct {
	method    string
	fields    []string // Name, value, name, value.
	length    int
	chunked   bool
	webSocket bool
}

func (t *translator) sendRequests() {
	defer close(t.sent)
	in := bufio.NewReaderSize(t.text, 64<<10)
	var err error
	for err == nil {
		err = t.sendRequest(in)
	}
	if errors.Is(err, errNotInHTTP2) {
		t.rig.Error(err)
		t.end(err)
	}
	_, _ = io.Copy(io.Discard, in) // As over HTTP/1, a client may finish sending before it reads.
}

func (t *translator) sendRequest(in *bufio.Reader) error {
	request, err := t.readRequest(in)
	if err != nil {
		return err
	}
	stream, err := t.openStream(request)
	if err != nil {
		return err
	}
	switch {
	case request.webSocket:
		return t.sendTunnel(stream, in)
	case request.chunked:
		err = t.sendChunks(stream, in)
	default:
		err = t.sendBody(stream, in, request.length, true)
	}
	if errors.Is(err, io.EOF) {
		t.cutUpload(stream, request.chunked)
	}
	return err
}

// cutUpload passes on a half-close within a body. Without a length, only a reset can show the cut.
func (t *translator) cutUpload(stream *translatedStream, chunked bool) {
	var leaving bool
	t.update(func() { leaving = t.leaving })
	switch {
	case leaving:
	case chunked:
		t.resetStream()
		t.end(nil)
	default:
		_ = t.sendData(stream, nil, true)
	}
}

func readLine(in *bufio.Reader) (string, error) {
	line, err := in.ReadString('\n')
	if err != nil {
		return "", err
	}
	line, found := strings.CutSuffix(line, "\r\n")
	if !found {
		return "", fmt.Errorf("%w: %q", errNotInHTTP2, line)
	}
	return line, nil
}

func readFields(in *bufio.Reader) (fields []field, err error) {
	for {
		line, err := readLine(in)
		if err != nil || line == "" {
			return fields, err
		}
		parts := fieldLine.FindStringSubmatch(line)
		if parts == nil {
			return nil, fmt.Errorf("%w: %q", errNotInHTTP2, line)
		}
		fields = append(fields, field{strings.ToLower(parts[1]), parts[2]})
	}
}

// takeField removes the first field of that name, and returns its value.
func takeField(fields *[]field, name string) string {
	i := slices.IndexFunc(*fields, func(f field) bool { return f.name == name })
	if i < 0 {
		return ""
	}
	value := (*fields)[i].value
	*fields = slices.Delete(*fields, i, i+1)
	return value
}

func flatten(fields []field) (flat []string) {
	for _, f := range fields {
		flat = append(flat, f.name, f.value)
	}
	return flat
}

func (t *translator) readRequest(in *bufio.Reader) (*textRequest, error) {
	line, err := readLine(in)
	if err != nil {
		return nil, err
	}
	parts := requestLine.FindStringSubmatch(line)
	if parts == nil {
		return nil, fmt.Errorf("%w: %q", errNotInHTTP2, line)
	}
	fields, err := readFields(in)
	if err != nil {
		return nil, err
	}

	request := &textRequest{method: parts[1]}
	host := takeField(&fields, "host")
	for option := range strings.SplitSeq(strings.ToLower(takeField(&fields, "connection")), ",") {
		value := takeField(&fields, strings.TrimSpace(option))
		if value == "websocket" && request.method == http.MethodGet {
			request.webSocket = true
			request.method = http.MethodConnect
			request.fields = []string{":protocol", value}
			takeField(&fields, "sec-websocket-key")
		}
	}
	coding := takeField(&fields, "transfer-encoding")
	request.chunked = coding == "chunked"
	if coding != "" && !request.chunked {
		return nil, fmt.Errorf("%w: the coding %q", errNotInHTTP2, coding)
	}
	for _, f := range fields {
		if f.name == "content-length" {
			request.length, _ = strconv.Atoi(f.value) // A bad one is for the gateway to refuse.
		}
	}

	scheme := "http"
	if t.rig.front {
		scheme = "https"
	}
	request.fields = append(request.fields, ":method", request.method, ":scheme", scheme, ":path", parts[2], ":authority", host)
	request.fields = append(request.fields, flatten(fields)...)
	return request, nil
}

func (t *translator) openStream(request *textRequest) (*translatedStream, error) {
	bodiless := request.length == 0 && !request.chunked && !request.webSocket
	stream := &translatedStream{method: request.method, requestEnded: bodiless}
	if !t.await(func() bool { return t.stream.closed() && (t.hasSettings || !request.webSocket) }) {
		return nil, errStopped
	}
	var allowed bool
	t.update(func() {
		stream.id = (t.stream.id + 1) | 1
		stream.window = t.streamWindow
		t.stream = stream
		allowed = t.allowsTunnel
	})
	if request.webSocket && !allowed {
		return nil, fmt.Errorf("%w: the gateway's SETTINGS allow no extended CONNECT", errNotInHTTP2)
	}
	t.sendFields(stream, request.fields, bodiless)
	return stream, nil
}

func (t *translator) sendFields(stream *translatedStream, fields []string, end bool) {
	var reset bool
	t.update(func() {
		reset = stream.reset
		stream.requestEnded = end
	})
	if reset {
		return
	}
	t.write(func() error {
		h2Peer{Framer: t.framer}.request(stream.id, end, fields...)
		return nil
	})
}

// sendData waits for the windows, which holds up the test's writes in the end.
func (t *translator) sendData(stream *translatedStream, data []byte, end bool) error {
	for {
		var size int
		var reset bool
		ready := t.await(func() bool {
			size = max(0, min(len(data), stream.window, t.window))
			reset = stream.reset
			return size > 0 || len(data) == 0 || reset
		})
		if !ready || reset {
			return errStopped
		}
		last := size == len(data)
		t.update(func() {
			t.window -= size
			stream.window -= size
			stream.requestEnded = last && end
		})
		t.write(func() error { return t.framer.WriteData(stream.id, last && end, data[:size]) })
		if last {
			return nil
		}
		data = data[size:]
	}
}

// sendBody sends that many bytes, each piece as soon as it comes.
func (t *translator) sendBody(stream *translatedStream, in io.Reader, size int, end bool) error {
	piece := make([]byte, min(size, h2FrameSize))
	for size > 0 {
		n, err := in.Read(piece[:min(size, len(piece))])
		if err != nil {
			return err
		}
		size -= n
		if err := t.sendData(stream, piece[:n], end && size == 0); err != nil {
			return err
		}
	}
	return nil
}

func (t *translator) sendChunks(stream *translatedStream, in *bufio.Reader) error {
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
			return t.sendTrailer(stream, in)
		}
		if err := t.sendBody(stream, in, int(size), false); err != nil {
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

func (t *translator) sendTrailer(stream *translatedStream, in *bufio.Reader) error {
	fields, err := readFields(in)
	if err != nil {
		return err
	}
	if len(fields) == 0 {
		return t.sendData(stream, nil, true)
	}
	t.sendFields(stream, flatten(fields), true)
	return nil
}

// sendTunnel sends what came with the handshake at once. What comes after a refusal is the next request.
func (t *translator) sendTunnel(stream *translatedStream, in *bufio.Reader) error {
	if err := t.sendBody(stream, in, in.Buffered(), false); err != nil {
		return err
	}
	var accepted bool
	answered := t.await(func() bool {
		accepted = stream.tunnel
		return stream.answered
	})
	if !answered {
		return errStopped
	}
	if !accepted {
		return t.sendData(stream, nil, true)
	}
	const endless = 1<<31 - 1
	err := t.sendBody(stream, in, endless, false)
	if errors.Is(err, io.EOF) {
		t.cutUpload(stream, false)
	}
	return err
}
