//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"time"
)

// errWrong marks what no fault excuses.
var errWrong = errors.New("wrong")

// content is a request's own bytes, so that no piece of another's body can pass for them.
func content(id uint64, size int) io.Reader {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], id)
	return io.LimitReader(rand.NewChaCha8(seed), int64(size))
}

// verify reads a body to its end. One that breaks off with an error is cut, but right so far.
func verify(body io.Reader, id uint64, size int) error {
	expected, got, want := content(id, size), make([]byte, min(size+1, 32<<10)), make([]byte, min(size, 32<<10))
	for offset := 0; ; {
		n, err := body.Read(got)
		if offset+n > size {
			return fmt.Errorf("%w: more than the %d bytes of the body", errWrong, size)
		}
		if _, _ = io.ReadFull(expected, want[:n]); !bytes.Equal(got[:n], want[:n]) {
			return fmt.Errorf("%w: other bytes between %d and %d", errWrong, offset, offset+n)
		}
		switch offset += n; {
		case err == io.EOF && offset < size:
			return fmt.Errorf("%w: %d of %d bytes look like a whole body", errWrong, offset, size)
		case err == io.EOF:
			return nil
		case err != nil:
			return fmt.Errorf("cut at %d of %d bytes: %w", offset, size, err)
		}
	}
}

// piecePause lies between the pieces of whatever is slow.
const piecePause = 20 * time.Millisecond

// trickle gives one piece at a time.
type trickle struct {
	io.Reader
	piece, left int
}

func (t *trickle) Read(p []byte) (int, error) {
	if t.left == 0 {
		time.Sleep(piecePause)
		t.left = t.piece
	}
	n, err := t.Reader.Read(p[:min(len(p), t.left)])
	t.left -= n
	return n, err
}

// inPieces leaves a reader at its own pace if pieces is 0.
func inPieces(r io.Reader, size, pieces int) io.Reader {
	if pieces == 0 {
		return r
	}
	return &trickle{Reader: r, piece: size/pieces + 1}
}
