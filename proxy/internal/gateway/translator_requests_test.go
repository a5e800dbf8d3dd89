package gateway

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"regexp"
	"time"
)

var requestLine = regexp.MustCompile(`^(\S+) (/\S*|\*) HTTP/1\.1$`)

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
	if takeConnection(&fields)["upgrade"] == "websocket" && request.method == http.MethodGet {
		request.webSocket = true
		request.method = http.MethodConnect
		request.fields = []string{":protocol", "websocket"}
		takeField(&fields, "sec-websocket-key")
	}
	request.length, request.chunked, err = takeFraming(&fields)
	if err != nil {
		return nil, err
	}
	request.length = max(request.length, 0)

	scheme := "http"
	if t.rig.front {
		scheme = "https"
	}
	request.fields = append(request.fields, ":method", request.method, ":scheme", scheme, ":path", parts[2], ":authority", host)
	request.fields = append(request.fields, flatten(fields)...)
	return request, nil
}

// awaitGateway waits until the gateway is done with the last stream. A response can arrive before its
// upstream connection is back in the pool, and tests expect the next request on that one.
func (t *translator) awaitGateway() {
	var used bool
	t.update(func() { used = t.stream.id != 0 })
	if !used {
		return
	}
	conn := t.rig.connOf(&peer{Conn: t})
	for stopped := false; conn != nil && !stopped && !evictable(conn); <-time.After(time.Millisecond) {
		t.update(func() { stopped = t.leaving || t.ended })
	}
}

func (t *translator) openStream(request *textRequest) (*translatedStream, error) {
	bodiless := request.length == 0 && !request.chunked && !request.webSocket
	stream := &translatedStream{method: request.method, sentEnd: bodiless}
	if !t.await(func() bool { return t.stream.closed() && (t.hasSettings || !request.webSocket) }) {
		return nil, errStopped
	}
	t.awaitGateway()
	var allowed bool
	t.update(func() {
		stream.id = (t.stream.id + 1) | 1
		stream.window = t.streamWindow
		t.stream = stream
		t.streams[stream.id] = stream
		allowed = t.allowsTunnel
	})
	if request.webSocket && !allowed {
		return nil, fmt.Errorf("%w: the gateway's SETTINGS allow no extended CONNECT", errNotInHTTP2)
	}
	t.sendFields(stream, request.fields, bodiless)
	return stream, nil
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
	err := t.sendBody(stream, in, math.MaxInt32, false)
	if errors.Is(err, io.EOF) {
		t.cutUpload(stream, false)
	}
	return err
}
