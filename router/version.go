package router

import (
	"bytes"
	"slices"
	"strings"

	"sluice/chain"
	"sluice/chain/escape"
)

// version is major, minor and patch.
type version [3]int

// parseVersion reads 1, 1.2 or 1.2.3, after any letters such as a v.
func parseVersion(text []byte) (v version, ok bool) {
	for len(text) > 0 && (text[0] < '0' || text[0] > '9') {
		text = text[1:]
	}
	part, digits := 0, 0
	for _, c := range text {
		switch {
		case '0' <= c && c <= '9' && digits < 9:
			v[part], digits = v[part]*10+int(c-'0'), digits+1
		case c == '.' && digits > 0 && part < len(v)-1:
			part, digits = part+1, 0
		default:
			return v, false
		}
	}
	return v, digits > 0
}

// versionSource says where a request carries its version. The first that is there counts.
type versionSource struct {
	header, param, mediaParam string
	segment                   int // -1 for none
}

func newVersion(s *Setup) Predicate {
	text, orLater := strings.CutSuffix(s.String("version"), "+")
	wanted, ok := parseVersion([]byte(text))
	if !ok {
		s.Failf("version", "expected a version such as 1.2, or 1.2+ for that and later ones")
	}
	source := versionSource{
		header: s.StringOr("header", ""), param: s.StringOr("queryParameter", ""),
		segment: s.Int("pathSegment", -1, 0, 128), mediaParam: s.StringOr("mediaTypeParameter", ""),
	}
	if source == (versionSource{segment: -1}) {
		source.header = "X-API-Version"
	}
	fits := func(text []byte) bool {
		got, ok := parseVersion(text)
		return len(text) == 0 || (ok && (got == wanted || (orLater && slices.Compare(got[:], wanted[:]) > 0)))
	}
	s.readsPath = source.segment >= 0
	repeatsWork := s.readsPath && source != versionSource{segment: source.segment}
	return func(r *Request) bool {
		if repeatsWork && r.readingsBytes > 0 { // in another reading of the path
			r.readingsBytes += source.size(r)
		}
		votes := source.poll(r, fits)
		votes.usual = fits(source.find(r))
		return r.decide(votes)
	}
}

// size is the number of bytes outside the path that the version is looked for in.
func (s *versionSource) size(r *Request) (size int) {
	if s.param != "" {
		size = len(r.Request.Query)
	}
	header := &r.Request.Header
	for i := range header.Len() {
		name := header.Name(i)
		size++
		if chain.SameFieldName(name, s.header) || (s.mediaParam != "" && slices.ContainsFunc(mediaHeaders, func(media string) bool { return chain.EqualFold(name, media) })) {
			size += len(header.Value(i))
		}
	}
	return size
}

var mediaHeaders = []string{"Accept", "Content-Type"}

// poll looks at every version in the header and the query, where find stops at the first.
func (s *versionSource) poll(r *Request, fits func([]byte) bool) (v votes) {
	header := &r.Request.Header
	for i := 0; s.header != "" && i < header.Len(); i++ {
		if !chain.SameFieldName(header.Name(i), s.header) {
			continue
		}
		for item := range bytes.SplitSeq(header.Value(i), []byte(",")) {
			if item = bytes.TrimSpace(item); len(item) > 0 {
				v.addOther(fits(item))
			}
		}
	}
	if s.param == "" {
		return v
	}
	for param := range r.Request.Params() {
		if name, value := param.Cut(); string(escape.DecodeParam(r.Scratch(), name)) == s.param {
			v.addOther(fits(escape.DecodeParam(r.Scratch(), value)))
		}
	}
	return v
}

func (s *versionSource) find(r *Request) []byte {
	if s.header != "" {
		if text := r.Request.Header.Get(s.header); len(text) > 0 {
			return text
		}
	}
	if s.param != "" {
		for param := range r.Request.Params() {
			if name, value := param.Cut(); string(escape.DecodeParam(r.Scratch(), name)) == s.param {
				return escape.DecodeParam(r.Scratch(), value)
			}
		}
	}
	if s.mediaParam != "" {
		if text, found := s.findInMediaTypes(r); found {
			return text
		}
	}
	if 0 <= s.segment && s.segment < len(r.segments) {
		return r.segments[s.segment]
	}
	return nil
}

func (s *versionSource) findInMediaTypes(r *Request) (text []byte, found bool) {
	for _, header := range mediaHeaders {
		for mediaType := range r.Request.Header.Items(header) {
			for parameter := range bytes.SplitSeq(mediaType, []byte(";")) {
				if name, value, _ := bytes.Cut(bytes.TrimSpace(parameter), []byte("=")); chain.EqualFold(name, s.mediaParam) {
					return bytes.Trim(value, `"`), true
				}
			}
		}
	}
	return nil, false
}
