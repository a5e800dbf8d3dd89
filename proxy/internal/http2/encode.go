package http2

import (
	"bytes"
	"strconv"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

// Header blocks are encoded without the dynamic table and without Huffman codes. That costs some
// bytes, but needs no state, so streams encode in parallel and no field can leak through another's size.

const (
	emptyDynamicTable = tableSizeUpdate // To a size of 0.

	// These are positions in the static table.
	authorityIndex, methodIndex, pathIndex, httpIndex, httpsIndex = 1, 2, 4, 6, 7
	statusIndex, contentLengthIndex                               = 8, 28
)

// AppendResponse encodes a response's headers. A length that is not negative becomes the Content-Length.
func AppendResponse(dst []byte, status int, header *chain.Header, length int64) []byte {
	if status == 200 {
		dst = append(dst, indexedField|statusIndex)
	} else {
		dst = appendNumber(dst, statusIndex, int64(status))
	}
	return AppendFields(dst, header, length)
}

// AppendRequest encodes a request's headers. Lines are its fields with the Host, as headers.AppendRequest writes them.
// The size is what counts against the peer's SETTINGS_MAX_HEADER_LIST_SIZE.
func AppendRequest(dst []byte, r *chain.Request, secure bool, lines []byte) (block []byte, listSize int) {
	listSize = len(":method:scheme:pathhttp") + len(r.Method) + len(r.Path) + len(r.Query) + 3*fieldOverhead
	dst = appendString(appendInteger(dst, 4, methodIndex), r.Method)
	if secure {
		dst = append(dst, indexedField|httpsIndex)
		listSize += len("s")
	} else {
		dst = append(dst, indexedField|httpIndex)
	}
	dst = appendInteger(appendInteger(dst, 4, pathIndex), 7, len(r.Path)+len(r.Query))
	dst = append(append(dst, r.Path...), r.Query...)
	for line := range bytes.Lines(lines) {
		if name, value := cutLine(line); chain.EqualFold(name, "Host") {
			dst = appendString(appendInteger(dst, 4, authorityIndex), value)
			listSize += len(":authority") + len(value) + fieldOverhead
			break
		}
	}
	for line := range bytes.Lines(lines) {
		name, value := cutLine(line)
		wanted := !headers.ConcernsConnection(name) || chain.EqualFold(name, "Content-Length")
		if wanted && !chain.EqualFold(name, "Host") {
			dst = appendField(dst, name, value)
			listSize += len(name) + len(value) + fieldOverhead
		}
	}
	if r.IsGRPC() { // By this, a server knows that trailers get through.
		dst = appendField(dst, []byte("te"), []byte("trailers"))
		listSize += len("te") + len("trailers") + fieldOverhead
	}
	return dst, listSize
}

func cutLine(line []byte) (name, value []byte) {
	colon := bytes.IndexByte(line, ':')
	return line[:colon], trimBlanks(line[colon+1 : len(line)-len("\r\n")])
}

// trimBlanks removes what HTTP/1 and filters allow around a value, and HTTP/2 forbids.
func trimBlanks(value []byte) []byte {
	for len(value) > 0 && isBlank(value[0]) {
		value = value[1:]
	}
	for len(value) > 0 && isBlank(value[len(value)-1]) {
		value = value[:len(value)-1]
	}
	return value
}

// AppendFields encodes the fields in their order, but for those that concern an HTTP/1 connection.
func AppendFields(dst []byte, header *chain.Header, length int64) []byte {
	for i := range header.Len() {
		switch name := header.Name(i); {
		case !headers.ConcernsConnection(name):
			dst = appendField(dst, name, header.Value(i))
		case length >= 0 && chain.EqualFold(name, "Content-Length"):
			dst = appendNumber(dst, contentLengthIndex, length)
			length = chain.UnknownLength
		}
	}
	if length >= 0 {
		dst = appendNumber(dst, contentLengthIndex, length)
	}
	return dst
}

func appendField(dst, name, value []byte) []byte {
	start := len(dst)
	dst = appendString(append(dst, 0), name)
	lowerName := dst[len(dst)-len(name):]
	for i, c := range lowerName {
		if 'A' <= c && c <= 'Z' {
			lowerName[i] = c - 'A' + 'a'
		}
	}
	if index := staticIndex(lowerName); index != 0 {
		dst = appendInteger(dst[:start], 4, index)
	}
	return appendString(dst, trimBlanks(value))
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func appendNumber(dst []byte, nameIndex int, value int64) []byte {
	var digits [20]byte
	return appendString(appendInteger(dst, 4, nameIndex), strconv.AppendInt(digits[:0], value, 10))
}

func appendString(dst, text []byte) []byte { return append(appendInteger(dst, 7, len(text)), text...) }

// appendInteger leaves the bits before the prefix 0.
func appendInteger(dst []byte, prefixBits, value int) []byte {
	most := 1<<prefixBits - 1
	if value < most {
		return append(dst, byte(value))
	}
	dst = append(dst, byte(most))
	for value -= most; value >= 0x80; value >>= 7 {
		dst = append(dst, byte(value)|0x80)
	}
	return append(dst, byte(value))
}
