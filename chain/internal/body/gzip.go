package body

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"

	"sluice/chain"
)

// What the coders count as against the budget, with their buffers.
const (
	encoderSize = 1536 << 10
	decoderSize = 64 << 10
)

var gzipWriters [gzip.BestCompression + 1]sync.Pool // by level

// compress gzips the response, or leaves it as it is if memory is short.
func compress(x *chain.Exchange, level int) {
	r := &x.Response
	outputSize := 2 * int64(len(r.Body)) // a buffer doubles as it grows
	if !reserveSpare(x, encoderSize+outputSize) {
		return
	}
	changed(r)
	r.Header.Add("Content-Encoding", []byte("gzip"))
	c := &compressor{source: r.Stream, level: level}
	if c.gzip, _ = gzipWriters[level].Get().(*gzip.Writer); c.gzip == nil {
		c.gzip, _ = gzip.NewWriterLevel(nil, level) // the level was checked
	}
	c.gzip.Reset(&c.out)
	if r.Stream != nil {
		c.take(r.Body, nil)
		r.Body, r.Stream, r.Length = c.out.Next(c.out.Len()), c, chain.UnknownLength
		return
	}
	c.take(r.Body, io.EOF)
	if r.Length >= 0 {
		r.Length = int64(c.out.Len())
	}
	r.Body = c.out.Bytes()
	x.Release(max(encoderSize+outputSize-int64(c.out.Cap()), 0))
}

// reserveSpare leaves a quarter of the budget free. A response can do without
// compression, so long streams must not crowd out the filters that would answer 503.
func reserveSpare(x *chain.Exchange, size int64) bool {
	return x.Budget.CheckSpare(size) && x.Reserve(size) == nil
}

// gunzip inflates a buffered response in place, within the limit and the budget.
func gunzip(x *chain.Exchange, limit int64) error {
	if err := x.Reserve(decoderSize); err != nil {
		return err
	}
	defer x.Release(decoderSize)
	r := &x.Response
	reader, err := gzip.NewReader(bytes.NewReader(r.Body))
	if err == nil {
		r.Body, r.Stream, r.Length = nil, reader, chain.UnknownLength
		_, err = r.ReadBody(limit)
	}
	if err == nil || errors.Is(err, chain.ErrTooLarge) || errors.Is(err, chain.ErrNoMemory) {
		return err
	}
	return fmt.Errorf("the reply is not the gzip that it says it is: %v", err) //nolint:errorlint // a 500, as for bad JSON
}

// compressor flushes after every piece, so nothing waits for more to come. It writes gzip's end
// only at the source's, so a cut body stays cut.
type compressor struct {
	source io.Reader
	level  int
	gzip   *gzip.Writer
	out    bytes.Buffer
	err    error
}

// take compresses what a read returned. Writes to a buffer cannot fail.
func (c *compressor) take(piece []byte, err error) {
	_, _ = c.gzip.Write(piece)
	if c.err = err; errors.Is(err, io.EOF) {
		_ = c.gzip.Close()
		c.gzip.Reset(nil)
		gzipWriters[c.level].Put(c.gzip)
	} else if len(piece) > 0 {
		_ = c.gzip.Flush()
	}
}

func (c *compressor) Read(p []byte) (int, error) {
	for c.out.Len() == 0 && c.err == nil {
		n, err := c.source.Read(p)
		c.take(p[:n], err)
	}
	if c.out.Len() == 0 {
		return 0, c.err
	}
	return c.out.Read(p)
}
