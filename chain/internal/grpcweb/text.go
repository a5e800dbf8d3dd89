package grpcweb

import (
	"bytes"
	"encoding/base64"
	"io"
)

// decodeText reads base64 in pieces, each of which may have padding.
func decodeText(text []byte) (decoded []byte, err error) {
	decoded = make([]byte, 0, base64.StdEncoding.DecodedLen(len(text)))
	for len(text) > 0 && err == nil {
		end := bytes.IndexByte(text, '=')
		if end < 0 {
			end = len(text)
		}
		for end < len(text) && text[end] == '=' {
			end++
		}
		decoded, err = base64.StdEncoding.AppendDecode(decoded, text[:end])
		text = text[end:]
	}
	return decoded, err
}

// textEncoder pads each piece that it reads, so that no message waits for the next.
type textEncoder struct {
	source io.Reader
	unread []byte
	buffer []byte
	err    error
}

func (e *textEncoder) Read(p []byte) (int, error) {
	if len(e.unread) == 0 && e.err == nil {
		const mostAtOnce = 12 << 10
		var n int
		n, e.err = e.source.Read(p[:min(len(p), mostAtOnce)])
		e.buffer = base64.StdEncoding.AppendEncode(e.buffer[:0], p[:n])
		e.unread = e.buffer
	}
	n := copy(p, e.unread)
	e.unread = e.unread[n:]
	if len(e.unread) > 0 {
		return n, nil
	}
	return n, e.err
}
