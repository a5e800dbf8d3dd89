package body

import (
	"net/http"
	"path"
	"strconv"
	"strings"

	"github.com/klauspost/compress/gzip"

	"sluice/chain"
)

var textTypes = []string{
	"text/*", "application/json", "application/*+json", "application/x-ndjson", "application/javascript",
	"application/xml", "application/*+xml", "image/svg+xml",
}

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
			notModified := r.Status == http.StatusNotModified
			typeUnknown := notModified && !r.Header.Has("Content-Type")
			if !mayTransform(r) || (!typeUnknown && !hasType(r, types)) {
				return nil
			}
			if !r.Header.HasItem("Vary", "Accept-Encoding") {
				r.Header.Add("Vary", []byte("Accept-Encoding"))
			}
			openEnded := r.Length < 0 && r.Stream != nil
			switch {
			case x.Value(wanted) == nil:
			case notModified:
				changedIfClientsCopyWas(x)
			case openEnded || max(r.Length, int64(len(r.Body))) >= minSize:
				compress(x, level)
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
	case http.StatusSwitchingProtocols, http.StatusNoContent, http.StatusPartialContent:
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
