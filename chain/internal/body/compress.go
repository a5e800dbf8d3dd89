package body

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"path"
	"strconv"
	"strings"
	"sync"

	"github.com/klauspost/compress/gzip"

	"sluice/chain"
)

var (
	textTypes = []string{
		"text/*", "application/json", "application/*+json", "application/x-ndjson", "application/javascript",
		"application/xml", "application/*+xml", "image/svg+xml",
	}
	gzipWriters [gzip.BestCompression + 1]sync.Pool // by level
)

// Compress gzips responses for the clients that take that.
func Compress(s *chain.Setup) chain.Filter {
	minSize, level := s.Size("minSize", 1<<10), s.Int("level", 5, gzip.BestSpeed, gzip.BestCompression)
	types := s.Names("types")
	for i, pattern := range types {
		if _, err := path.Match(pattern, ""); err != nil || strings.Count(pattern, "/") != 1 {
			s.Failf("types", "%q is not a media type such as text/*", pattern)
		}
		types[i] = strings.ToLower(pattern)
	}
	if len(types) == 0 {
		types = textTypes
	}
	wanted := new(int) // a key of this filter's own
	return chain.Filter{
		Order: new(-3), // outside the filters that read the body, and inside the cache
		Pre: func(x *chain.Exchange) error {
			if acceptsGzip(&x.Request.Header) && string(x.Request.Method) != http.MethodHead {
				x.SetValue(wanted, true)
			}
			return nil
		},
		Post: func(x *chain.Exchange) error {
			r := &x.Response
			if !mayTransform(r) || !hasType(r, types) {
				return nil
			}
			if !r.Header.HasItem("Vary", "Accept-Encoding") {
				r.Header.Add("Vary", []byte("Accept-Encoding"))
			}
			openEnded := r.Length < 0 && r.Stream != nil
			if x.Value(wanted) != nil && (openEnded || max(r.Length, int64(len(r.Body))) >= minSize) {
				compress(r, level)
			}
			return nil
		},
	}
}

func acceptsGzip(header *chain.Header) (accepts bool) {
	for item := range header.Items("Accept-Encoding") {
		coding, parameter, _ := strings.Cut(strings.ToLower(string(item)), ";")
		quality, err := strconv.ParseFloat(strings.TrimPrefix(strings.TrimSpace(parameter), "q="), 64)
		switch strings.TrimSpace(coding) {
		case "gzip":
			return err != nil || quality > 0
		case "*":
			accepts = err != nil || quality > 0
		}
	}
	return accepts
}

func mayTransform(r *chain.Response) bool {
	switch r.Status {
	case http.StatusSwitchingProtocols, http.StatusNoContent, http.StatusPartialContent, http.StatusNotModified:
		return false
	}
	return !r.Header.Has("Content-Encoding") && !r.Header.Has("Content-Range") && !r.Header.HasItem("Cache-Control", "no-transform")
}

func hasType(r *chain.Response, patterns []string) bool {
	mediaType, _, _ := strings.Cut(strings.ToLower(string(r.Header.Get("Content-Type"))), ";")
	for _, pattern := range patterns {
		if matches, _ := path.Match(pattern, strings.TrimSpace(mediaType)); matches {
			return true
		}
	}
	return false
}

// changed takes back what the headers promise about the exact bytes.
func changed(r *chain.Response) {
	if tag := r.Header.Get("ETag"); bytes.HasPrefix(tag, []byte(`"`)) {
		r.Header.Set("ETag", append([]byte("W/"), tag...))
	}
	for _, name := range [...]string{"Accept-Ranges", "Content-MD5", "Content-Digest", "Repr-Digest", "Digest"} {
		r.Header.Del(name)
	}
}

func compress(r *chain.Response, level int) {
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
	if c.take(r.Body, io.EOF); r.Length >= 0 {
		r.Length = int64(c.out.Len())
	}
	r.Body = c.out.Bytes()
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
