package accesslog

import (
	"strings"
	"unicode"
	"unicode/utf8"
	"unsafe"

	"sluice/proxy/internal/secret"
)

// A field is cut at these lengths, as written, and then ends in an ellipsis.
const (
	maxText, maxURL = 512, 4 << 10
	ellipsis        = "..."
)

// style is how a format writes names and text.
type style struct {
	beforeName, afterName string
	json                  bool
}

var (
	jsonStyle     = &style{`,"`, `":`, true}
	combinedStyle = &style{" ", "=", false}
)

var plain = func() (set [256]bool) {
	for c := ' '; c <= '~'; c++ {
		set[c] = c != '"' && c != '\\'
	}
	return set
}()

// view reads bytes as a string, for as long as they stay unchanged.
func view(text []byte) string { return unsafe.String(unsafe.SliceData(text), len(text)) }

func (s *style) name(b []byte, name string) []byte {
	return append(append(append(b, s.beforeName...), name...), s.afterName...)
}

func (s *style) field(b []byte, name, text string) []byte {
	return append(s.text(append(s.name(b, name), '"'), text), '"')
}

func (s *style) text(b []byte, text string) []byte { return s.escape(b, text, len(b)+maxText) }

// escape appends text that cannot end its field or its line, until b is end bytes long.
func (s *style) escape(b []byte, text string, end int) []byte {
	for text != "" && len(b) < end {
		n, fits := 0, text[:min(len(text), end-len(b))]
		for n < len(fits) && plain[fits[n]] {
			n++
		}
		if b = append(b, text[:n]...); n == 0 {
			b, n = s.escapeFirst(b, text)
		}
		text = text[n:]
	}
	if text != "" && !strings.HasSuffix(view(b), ellipsis) {
		b = append(b, ellipsis...)
	}
	return b
}

// escapeFirst appends the first character, and returns its length. JSON keeps printable UTF-8, and
// writes any other byte as the character of that number.
func (s *style) escapeFirst(b []byte, text string) ([]byte, int) {
	const digits = "0123456789ABCDEF"
	c := text[0]
	switch r, length := utf8.DecodeRuneInString(text); {
	case !s.json:
		b = append(b, `\x`...)
	case c == '"' || c == '\\':
		return append(b, '\\', c), 1
	case length > 1 && unicode.IsPrint(r):
		return append(b, text[:length]...), length
	default:
		b = append(b, `\u00`...)
	}
	return append(b, digits[c>>4], digits[c&15]), 1
}

// url appends a target or a referer without its password and the values of its secret parameters.
func (s *style) url(b []byte, url string, withQuery bool) []byte {
	end := len(b) + maxURL
	path, query, hasQuery := strings.Cut(url, "?")
	if !strings.HasPrefix(path, "/") {
		if scheme, rest, found := strings.Cut(path, "://"); found {
			authority, _, _ := strings.Cut(rest, "/")
			b, path = s.escape(b, path[:len(scheme)+len("://")], end), rest[strings.LastIndexByte(authority, '@')+1:]
		}
	}
	b = s.escape(b, path, end)
	for separator, more := "?", hasQuery && withQuery; more && len(b) <= end; separator = "&" {
		var param string
		param, query, more = strings.Cut(query, "&")
		b = s.escape(b, separator, end)
		if name, value, _ := strings.Cut(param, "="); value != "" && secret.IsParam(name) {
			b, param = s.escape(b, param[:len(name)+1], end), secret.Mask
		}
		b = s.escape(b, param, end)
	}
	return b
}
