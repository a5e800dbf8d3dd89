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

// Canonical appends a raw path without empty segments and ;parameters, and with only the escapes that it
// needs, in upper case. A reserved character such as + or : keeps its form, since the escape makes it data.
func Canonical(dst, path []byte) []byte { return normalize(dst, path, false) }

// Split is Canonical for an upstream that takes %2F, \ and %5C for slashes, and %3B for a semicolon.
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
		case inParams, c == ';' && (width == 1 || split):
			inParams = true
		case plainBytes[c] && (width == 1 || isUnreserved(c)):
			dst = append(dst, c)
		default:
			dst = escape.Byte(dst, c)
		}
	}
	return dst
}

// isUnreserved is true of the characters that mean the same when escaped (RFC 3986, section 2.3).
func isUnreserved(c byte) bool {
	return ('a' <= c|0x20 && c|0x20 <= 'z') || ('0' <= c && c <= '9') || c == '-' || c == '.' || c == '_' || c == '~'
}

// Prefer appends a path with the literal in place of the first other spelling of it. An escaped slash is not a slash.
func Prefer(dst, path, literal []byte) []byte {
	for at := range path {
		if length := spelledLength(path[at:], literal); length > 0 {
			return append(append(append(dst, path[:at]...), literal...), path[at+length:]...)
		}
	}
	return append(dst, path...)
}

// spelledLength says how many bytes at the start of a path spell the literal, or is 0.
func spelledLength(path, literal []byte) (length int) {
	for len(literal) > 0 {
		if length == len(path) {
			return 0
		}
		got, width := first(path[length:])
		wanted, wantedWidth := first(literal)
		if got != wanted || (got == '/' && width != wantedWidth) {
			return 0
		}
		length, literal = length+width, literal[wantedWidth:]
	}
	return length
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
