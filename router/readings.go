package router

import (
	"bytes"
	"errors"
	"iter"
	"net/http"

	"sluice/chain"
)

// Each reading of a path is another match, so there are bounds on their number and on their total size.
const (
	maxPathReadings  = 128
	maxReadingsBytes = 256 << 10
)

var errManyReadings = chain.Fail(http.StatusBadRequest, errors.New(`the path is ambiguous: too many of its segments have %2F, \ or ;`))

// pathReading is the set of ways in which an upstream reads a path otherwise than routing does.
type pathReading uint8

const (
	encodedSlash     pathReading = 1 << iota // %2F separates segments
	backslash                                // \ does
	encodedBackslash                         // %5C does
	encodedSemicolon                         // %3B starts parameters
	paramsFirst                              // parameters are cut before those separators count
	paramsKept                               // a ; is part of its segment

	separators = encodedSlash | backslash | encodedBackslash
)

// guardsOnly is true of the one reading that any ordinary path with ;parameters has. It counts only
// where it leads to a guard.
func (p pathReading) guardsOnly() bool { return p == paramsKept }

// distinct is false of a set that contradicts itself, or reads as a smaller one does.
func (p pathReading) distinct() bool {
	if p&paramsKept != 0 {
		return p&(paramsFirst|encodedSemicolon) == 0
	}
	return p&paramsFirst == 0 || p&separators != 0
}

// disputedAt says which readings differ about the text's first character, and how many bytes spell it.
func disputedAt(text []byte) (readings pathReading, width int) {
	switch {
	case text[0] == '\\':
		return backslash, 1
	case text[0] == ';':
		return paramsFirst | paramsKept, 1
	case text[0] != '%' || len(text) < 3:
	case chain.EqualFold(text[:3], "%2F"):
		return encodedSlash, 3
	case chain.EqualFold(text[:3], "%5C"):
		return encodedBackslash, 3
	case chain.EqualFold(text[:3], "%3B"):
		return encodedSemicolon, 3
	}
	return 0, 1
}

// respell appends a path whose usual reading is this reading of the given one.
func (p pathReading) respell(dst, path []byte) []byte {
	inParams := false
	for len(path) > 0 {
		disputed, width := disputedAt(path)
		switch applies := disputed & p; {
		case applies&separators != 0 && !inParams:
			dst = append(dst, '/')
		case applies == encodedSemicolon:
			dst = append(dst, ';')
		case applies == paramsKept:
			dst = append(dst, "%3B"...)
		default:
			inParams = applies == paramsFirst || (inParams && path[0] != '/')
			dst = append(dst, path[:width]...)
		}
		path = path[width:]
	}
	return dst
}

// otherPathReadings takes the request through each other reading of its path, and then back to the usual one.
//
// A filter may cut leading segments off, as it counts them, before the upstream reads the rest in its
// own way. So each reading is tried from each disputed segment on.
func (r *Request) otherPathReadings() iter.Seq[pathReading] {
	return func(yield func(pathReading) bool) {
		if r.pathDisputed {
			r.readOtherPaths(yield)
		}
	}
}

func (r *Request) readOtherPaths(yield func(pathReading) bool) {
	defer r.readPath(r.path)
	path, count := withoutSessionID(r.path), 0
	for from := 0; from < len(path); {
		present, next := disputesIn(path[from:])
		for reading := present; reading != 0; reading = (reading - 1) & present {
			if !reading.distinct() {
				continue
			}
			count++
			r.readingsBytes += len(path)
			if count > maxPathReadings || r.readingsBytes > maxReadingsBytes {
				r.Abort(errManyReadings)
				return
			}
			r.respelled = reading.respell(append(r.respelled[:0], path[:from]...), path[from:])
			r.readPath(r.respelled)
			if !yield(reading) {
				return
			}
		}
		from += next
	}
}

// withoutSessionID cuts off the ;jsessionid= that servlet containers put at the end of their links. No
// separator can hide in it, and an upstream that takes it for part of the name finds no such page.
func withoutSessionID(path []byte) []byte {
	const start, idBytes = ";jsessionid=", "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-!:+"
	if bytes.IndexByte(path, ';') < 0 {
		return path
	}
	head := bytes.TrimRight(path, idBytes)
	if at := len(head) - len(start); at > 0 && chain.EqualFold(head[at:], start) {
		return path[:at]
	}
	return path
}

// disputesIn returns the readings that differ about a path, and where its first disputed segment ends.
func disputesIn(path []byte) (present pathReading, firstEnd int) {
	firstEnd = len(path)
	for i := range path {
		if path[i] == '/' && present != 0 {
			firstEnd = min(firstEnd, i)
		}
		disputed, _ := disputedAt(path[i:])
		present |= disputed
	}
	return present, firstEnd
}
