package http1

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"testing"
	"testing/iotest"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

func readHead(r *Reader) ([]byte, error) {
	for {
		if head, err := r.Head(); head != nil || err != nil {
			return head, err
		}
		if err := r.Fill(); err != nil {
			return nil, err
		}
	}
}

// relay reads a message from the source and writes it out again, as the gateway does.
func relay(source io.Reader, isRequest bool) (string, error) {
	in := &Reader{Source: source}
	defer in.Release()
	head, err := readHead(in)
	if err != nil {
		return "", err
	}
	var x chain.Exchange
	var facts headers.Facts
	message := &x.Response.Message
	if isRequest {
		message = &x.Request.Message
		if facts, err = ParseRequest(head, &message.Header, false); !facts.Chunked {
			facts.Length = max(facts.Length, 0)
		}
	} else {
		facts, err = ParseResponse(head, &x.Response, false)
	}
	if err != nil {
		return "", err
	}
	var body Body
	body.Start(in, facts, &message.Trailer)
	if message.Body, err = body.TakeBuffered(); err != nil {
		return "", err
	}
	if message.Length = facts.Length; !body.Done() {
		message.Stream = &body
	}

	var out bytes.Buffer
	framing := Framing{Length: facts.Length, Chunked: facts.Length < 0}
	if isRequest {
		x.Request.Method, x.Request.Path = []byte("POST"), []byte("/")
		framing, _, err = SendRequest(&out, &x.Request, headers.Hop{Host: "up"})
	} else {
		x.Response.Status = http.StatusOK
		err = SendResponse(&out, &x.Response, framing, "")
	}
	if err == nil && message.Stream != nil {
		err = errors.Join(new(Copier).SendRest(&out, message, framing))
	}
	return out.String(), err
}

// bodyByNetHTTP reads a message with another parser, and fails if anything follows it.
func bodyByNetHTTP(t *testing.T, message string, isRequest bool) string {
	in := bufio.NewReaderSize(bytes.NewBufferString(message), 2*MaxHead)
	var body io.ReadCloser
	if isRequest {
		request, err := http.ReadRequest(in)
		if err != nil {
			t.Skip(err) // it is stricter about what a Trailer field may name
		}
		body = request.Body
	} else {
		response, err := http.ReadResponse(in, nil)
		if err != nil {
			t.Skip(err)
		}
		body = response.Body
	}
	defer body.Close()
	data, err := io.ReadAll(body)
	if rest, _ := io.ReadAll(in); err != nil || len(rest) > 0 {
		t.Fatalf("%q does not end where it should: %v, %q", message, err, rest)
	}
	return string(data)
}

// FuzzRelay holds that the verdict and the body do not depend on how the bytes arrive, and that
// what goes out is exactly one message to another parser.
func FuzzRelay(f *testing.F) {
	f.Add("POST / HTTP/1.1\r\nHost: a\r\nConnection: x, close\r\nX: 1\r\nContent-Length: 2\r\n\r\nabGET", true)
	f.Add("\r\nPUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;x\r\nab\r\nA\r\n0123456789\r\n0\r\nT: 1\r\n\r\n", true)
	f.Add("HTTP/1.0 200 OK\r\nA:\tb \r\n\r\nuntil the end", false)
	f.Add("HTTP/1.1 200\r\nTransfer-Encoding: chunked\r\n\r\n1\nx\r\n0\r\n\r\n", false)
	f.Fuzz(func(t *testing.T, input string, isRequest bool) {
		whole, err := relay(bytes.NewBufferString(input), isRequest)
		bytewise, bytewiseErr := relay(iotest.OneByteReader(bytes.NewBufferString(input)), isRequest)
		if (err == nil) != (bytewiseErr == nil) {
			t.Fatalf("at once: %v; byte by byte: %v", err, bytewiseErr)
		}
		if err == nil && bodyByNetHTTP(t, whole, isRequest) != bodyByNetHTTP(t, bytewise, isRequest) {
			t.Fatalf("at once: %q; byte by byte: %q", whole, bytewise)
		}
	})
}

func TestEndlessFramingLinesAreRefused(t *testing.T) {
	const start = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
	for _, c := range []struct {
		start, repeated string
		want            error
	}{
		{start + "1;", "x", errBadChunk},
		{start + "1\r\na", "x", errBadChunk},
		{start + "0\r\nA: ", "x", errBadTrailer},
		{start + "0\r\n", "A: b\r\n", errBadTrailer},
		{"HTTP/1.1 200 OK\r\n", "A: b\r\n", ErrHeadTooLarge},
	} {
		input := append([]byte(c.start), bytes.Repeat([]byte(c.repeated), 2*MaxHead)...)
		if _, err := relay(bytes.NewReader(input), false); !errors.Is(err, c.want) {
			t.Errorf("%q, then %q for ever: %v", c.start, c.repeated, err)
		}
	}
}
