// Package spelling reduces the many ways to write one path to a single one.
package spelling

import (
	"bytes"

	"sluice/chain/escape"
)

// plainBytes are those that Canonical and Split leave as they are.
var plainBytes = func() (set [256]bool) {
	for c := range set {
		set[c] = c == '/' || len(escape.Segment(nil, []byte{byte(c)})) == 1
	}
	return set
}()

// IsPlain is a quick check that Canonical and Split would not change the path.
func IsPlain(path []byte) bool {
	for i, c := range path {
		if !plainBytes[c] || (c == '/' && i > 0 && path[i-1] == '/') {
			return false
		}
	}
	return true
}

// Canonical appends a raw path as Path predicates see it: without empty segments and ;parameters, and
// with only the escapes that it needs, in upper case.
func Canonical(dst, path []byte) []byte { return normalize(dst, path, false) }

// Split is Canonical for an upstream that takes %2F, \ and %5C for slashes.
func Split(dst, path []byte) []byte { return normalize(dst, path, true) }

func normalize(dst, path []byte, split bool) []byte {
	start, inParams := len(dst), false
	for len(path) > 0 {
		c, width := first(path)
		path = path[width:]
		switch {
		case c == '/' && width == 1, split && (c == '/' || c == '\\'):
			inParams = false
			if !bytes.HasSuffix(dst[start:], []byte("/")) {
				dst = append(dst, '/')
			}
		case inParams, c == ';' && width == 1:
			inParams = true
		case plainBytes[c] && c != '/':
			dst = append(dst, c)
		default:
			dst = escape.Byte(dst, c)
		}
	}
	return dst
}

// first decodes a path's first byte, and says how many bytes spell it.
func first(path []byte) (c byte, width int) {
	if path[0] == '%' && len(path) >= 3 {
		var room [3]byte
		if decoded := escape.Decode(room[:0], path[:3]); len(decoded) == 1 {
			return decoded[0], 3
		}
	}
	return path[0], 1
}
