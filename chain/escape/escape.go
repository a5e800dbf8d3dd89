// Package escape moves text into and out of request targets. Its functions append to a slice and
// allocate nothing of their own.
package escape

import (
	"bytes"
	"errors"
)

const unreserved = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~"

type byteSet [256]bool

func setOf(members string) *byteSet {
	var set byteSet
	for i := range len(members) {
		set[members[i]] = true
	}
	return &set
}

var (
	inSegment  = setOf(unreserved + "!$&'()*+,=:@")
	inPath     = setOf(unreserved + "!$&'()*+,=:@;/")
	inRawPath  = setOf(unreserved + "!$&'()*+,=:@;/%")
	inRawQuery = setOf(unreserved + "!$&'()*+,=:@;/%?[]")
	inParam    = setOf(unreserved + "!$'()*,:@/?")
)

// Segment appends text so that it stays inside one path segment.
func Segment(dst, text []byte) []byte { return encode(dst, text, inSegment) }

// Path appends text as a path: its slashes stay, and a % is a percent sign.
func Path(dst, text []byte) []byte { return encode(dst, text, inPath) }

// RawPath appends text as a path whose % escapes are already written.
func RawPath(dst, text []byte) []byte { return encode(dst, text, inRawPath) }

// Param appends text as the name or value of a query parameter.
func Param(dst, text []byte) []byte { return encode(dst, text, inParam) }

// RawQuery appends text as a query whose % escapes are already written.
func RawQuery(dst, text []byte) []byte { return encode(dst, text, inRawQuery) }

// Byte appends one byte as %XX.
func Byte(dst []byte, c byte) []byte {
	const digits = "0123456789ABCDEF"
	return append(dst, '%', digits[c>>4], digits[c&15])
}

func encode(dst, text []byte, plain *byteSet) []byte {
	for _, c := range text {
		if plain[c] {
			dst = append(dst, c)
		} else {
			dst = Byte(dst, c)
		}
	}
	return dst
}

// Decode appends raw with its %XX escapes resolved. A broken escape stays as it is.
func Decode(dst, raw []byte) []byte { return decode(dst, raw, '+') }

// DecodeParam is Decode for a query, where + is a space.
func DecodeParam(dst, raw []byte) []byte { return decode(dst, raw, ' ') }

func decode(dst, raw []byte, plus byte) []byte {
	for i := 0; i < len(raw); i++ {
		c := raw[i]
		if escaped, ok := escapeAt(raw, i); ok {
			c, i = escaped, i+2
		} else if c == '+' {
			c = plus
		}
		dst = append(dst, c)
	}
	return dst
}

func escapeAt(raw []byte, i int) (byte, bool) {
	if raw[i] != '%' || i+2 >= len(raw) {
		return 0, false
	}
	high, low := hexValue(raw[i+1]), hexValue(raw[i+2])
	return high<<4 | low, high|low < 16
}

func hexValue(c byte) byte {
	switch {
	case '0' <= c && c <= '9':
		return c - '0'
	case 'a' <= c|0x20 && c|0x20 <= 'f':
		return c | 0x20 - 'a' + 10
	}
	return 0xff
}

// What CheckPath finds.
var (
	ErrDotSegment = errors.New("the path has a . or .. segment")
	ErrBadEscape  = errors.New("the path has a % that is not followed by two hex digits")
	ErrBadPath    = errors.New("the path does not start with /, or has a space, a control character, a ? or a #")
)

// CheckPath refuses a raw path that an upstream could read as another path than the gateway does.
// It finds dot segments in every spelling: escaped, before ;parameters, and next to %2F, %5C or \.
func CheckPath(raw []byte) error {
	if !bytes.HasPrefix(raw, []byte("/")) {
		return ErrBadPath
	}
	const notDots = 3
	dots := 0 // in the segment so far, if it has nothing else
	for i := 0; i < len(raw); i++ {
		c := raw[i]
		switch {
		case c == '%':
			var ok bool
			if c, ok = escapeAt(raw, i); !ok {
				return ErrBadEscape
			}
			i += 2
		case c <= ' ' || c == 0x7f || c == '?' || c == '#':
			return ErrBadPath
		}
		switch c {
		case '.':
			dots++
		case '/', '\\', ';':
			if dots == 1 || dots == 2 {
				return ErrDotSegment
			}
			if dots = 0; c == ';' {
				dots = notDots
			}
		default:
			dots = notDots
		}
	}
	if dots == 1 || dots == 2 {
		return ErrDotSegment
	}
	return nil
}
