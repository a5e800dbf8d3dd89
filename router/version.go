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
	return func(r *Request) bool {
		votes := source.poll(r, fits)
		votes.usual = fits(source.find(r))
		return r.decide(votes)
	}
}

// poll looks at every version in the header and the query, where find stops at the first.
func (s *versionSource) poll(r *Request, fits func([]byte) bool) (v votes) {
	header := &r.Request.Header
	for i := range header.Len() {
		if chain.SameFieldName(header.Name(i), s.header) && len(header.Value(i)) > 0 {
			v.addOther(fits(header.Value(i)))
		}
	}
	for param := range r.Request.Params() {
		if name, value := param.Cut(); s.param != "" && string(escape.DecodeParam(r.Scratch(), name)) == s.param {
			v.addOther(fits(escape.DecodeParam(r.Scratch(), value)))
		}
	}
	return v
}

func (s *versionSource) find(r *Request) []byte {
	if text := r.Request.Header.Get(s.header); len(text) > 0 {
		return text
	}
	for param := range r.Request.Params() {
		if name, value := param.Cut(); s.param != "" && string(escape.DecodeParam(r.Scratch(), name)) == s.param {
			return escape.DecodeParam(r.Scratch(), value)
		}
	}
	for _, header := range [...]string{"Accept", "Content-Type"} {
		for mediaType := range r.Request.Header.Items(header) {
			for len(mediaType) > 0 && s.mediaParam != "" {
				var parameter []byte
				parameter, mediaType, _ = bytes.Cut(mediaType, []byte(";"))
				if name, value, _ := bytes.Cut(bytes.TrimSpace(parameter), []byte("=")); chain.EqualFold(name, s.mediaParam) {
					return bytes.Trim(value, `"`)
				}
			}
		}
	}
	if 0 <= s.segment && s.segment < len(r.segments) {
		return r.segments[s.segment]
	}
	return nil
}
