package http1

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/transport"
)

// largestRead notes the largest buffer that it was to fill.
type largestRead struct {
	io.Reader
	size int
}

func (r *largestRead) Read(p []byte) (int, error) {
	r.size = max(r.size, len(p))
	return r.Reader.Read(p)
}

func TestBodiesPastTheLargeBuffersGoInSmallPieces(t *testing.T) {
	var c Copier
	c.SetLimit(largeBuffer)
	text := strings.Repeat("0123456789", 10_000)
	for _, taken := range []int64{0, largeBuffer} {
		c.used.Store(taken)
		for _, framing := range []Framing{{Length: int64(len(text))}, {Length: chain.UnknownLength, Chunked: true}} {
			source := &largestRead{Reader: strings.NewReader(text)}
			m := &chain.Message{Stream: source}
			m.Trailer.Add("X-Sum", []byte("7"))
			var out bytes.Buffer
			readErr, writeErr := c.SendRest(&out, m, framing)

			var body Body
			var trailer chain.Header
			body.Start(&Reader{Source: &out}, headers.Facts{Length: framing.Length, Chunked: framing.Chunked}, &trailer)
			got, err := io.ReadAll(&body)
			if string(got) != text || trailer.Has("X-Sum") != framing.Chunked || (source.size > smallBuffer) != (taken == 0) || c.used.Load() != taken {
				t.Errorf("%+v with %d taken: %d bytes in reads of %d; %v, %v, %v", framing, taken, len(got), source.size, readErr, writeErr, err)
			}
		}
	}
}

func TestACopiedBodyNeverLooksWholeIfItIsNot(t *testing.T) {
	for _, length := range []int64{2, 4, chain.UnknownLength} {
		var stream io.Reader = strings.NewReader("abc")
		want := map[int64]string{4: "abc", chain.UnknownLength: "3\r\nabc\r\n"}[length]
		if length < 0 {
			stream = io.MultiReader(stream, iotest.ErrReader(transport.ErrCut))
		}
		var out strings.Builder
		readErr, _ := new(Copier).SendRest(&out, &chain.Message{Stream: stream}, Framing{Length: length, Chunked: length < 0})
		if readErr == nil || out.String() != want {
			t.Errorf("length %d: %q, %v", length, &out, readErr)
		}
	}
}
