// Package limit holds the filters that refuse requests for their size.
package limit

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"sluice/chain"
)

// refusal is the cause of a failure, and the header that repeats it as Spring does.
type refusal struct{ header, message string }

func (r *refusal) Error() string { return r.message }

func explain(x *chain.Exchange) error {
	if r, ours := errors.AsType[*refusal](x.Failure); ours {
		x.Response.Header.Set(r.header, []byte(r.message))
	}
	return nil
}

// RequestSize refuses a body over a size: at once if its length is declared, and else as it passes.
func RequestSize(s *chain.Setup) chain.Filter {
	limit := s.Size("maxSize", 5_000_000)
	tooLarge := chain.Fail(http.StatusRequestEntityTooLarge, &refusal{"errorMessage", fmt.Sprintf("the body is larger than the limit of %d bytes", limit)})
	return chain.Filter{Error: explain, Pre: func(x *chain.Exchange) error {
		r := &x.Request
		if max(r.Length, int64(len(r.Body))) > limit {
			return tooLarge
		}
		if r.Length == chain.UnknownLength && r.Stream != nil {
			r.Stream = &limited{r.Stream, limit - int64(len(r.Body)), tooLarge}
		}
		return nil
	}}
}

type limited struct {
	source   io.Reader
	left     int64
	tooLarge error
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.source.Read(p)
	if l.left -= int64(n); l.left < 0 {
		return 0, l.tooLarge
	}
	return n, err
}

// RequestHeaderSize refuses a request in which one header, its name and all its values, is over a size.
func RequestHeaderSize(s *chain.Setup) chain.Filter {
	limit := s.Size("maxSize", 16_000)
	errorHeader := s.CheckHeaderName("errorHeaderName", s.StringOr("errorHeaderName", "errorMessage"))
	return chain.Filter{Error: explain, Pre: func(x *chain.Exchange) error {
		if name := oversized(&x.Request.Header, limit); name != nil {
			message := fmt.Sprintf("the header %.100s is larger than the limit of %d bytes", name, limit)
			return chain.Fail(http.StatusRequestHeaderFieldsTooLarge, &refusal{errorHeader, message})
		}
		return nil
	}}
}

func oversized(header *chain.Header, limit int64) []byte {
	var total int64
	for i := range header.Len() {
		total += int64(len(header.Name(i)) + len(header.Value(i)))
	}
	if total <= limit {
		return nil
	}
	// With few fields, comparing each with each is cheaper than a map, and allocates nothing.
	const few = 64
	var sizes map[string]int64
	if header.Len() > few {
		sizes = map[string]int64{}
	}
	for i := range header.Len() {
		name, size := header.Name(i), int64(0)
		if sizes != nil {
			key := strings.ToLower(string(name))
			sizes[key] += int64(len(header.Value(i)))
			size = sizes[key]
		}
		for j := 0; sizes == nil && j <= i; j++ {
			if chain.EqualFold(name, header.Name(j)) {
				size += int64(len(header.Value(j)))
			}
		}
		if int64(len(name))+size > limit {
			return name
		}
	}
	return nil
}
