package http1

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/transport"
)

// FuzzAwaitsChunks holds it to the decoder, at each place where a body could be cut.
func FuzzAwaitsChunks(f *testing.F) {
	for _, body := range []string{"0\r\n\r\n", "5\r\n0\r\n\r\n\r\n0\r\n\r\n", "2;x\r\nab\r\nA \r\n\r\n\r\n123456\r\n00\r\nX: 10\r\n\r\nmore", "7fffffffffffffff\r\na", "x\r\n", "1\n"} {
		f.Add([]byte(body))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		for cut := range min(len(text), 200) + 1 {
			var body Body
			reader := &Reader{Source: bytes.NewReader(text[:cut])}
			body.Start(reader, headers.Facts{Chunked: true}, new(chain.Header))
			_, err := io.Copy(io.Discard, &body)
			reader.Release()
			if awaits := AwaitsChunks(text[:cut]); (err == nil && awaits) || (errors.Is(err, transport.ErrCut) && !awaits) {
				t.Fatalf("%q: %v, but the decoder says %v", text[:cut], awaits, err)
			}
		}
	})
}
