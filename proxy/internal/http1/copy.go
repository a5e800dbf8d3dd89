package http1

import (
	"net/http"
	"strconv"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

// CopyFields gives net/http a response's fields, without those that belong to an HTTP/1 connection.
// A length that is not negative becomes the Content-Length.
func CopyFields(dst http.Header, src *chain.Header, length int64) {
	// One string and one list serve all the fields.
	var room [1 << 10]byte
	joined := room[:0]
	for i := range src.Len() {
		joined = append(append(joined, src.Name(i)...), src.Value(i)...)
	}
	if length >= 0 {
		joined = strconv.AppendInt(joined, length, 10)
	}
	text, values := string(joined), make([]string, src.Len()+1)
	for i := range src.Len() {
		nameEnd := len(src.Name(i))
		name, end := http.CanonicalHeaderKey(text[:nameEnd]), nameEnd+len(src.Value(i))
		values[i], text = text[nameEnd:end], text[end:]
		switch {
		case headers.ConcernsConnection(src.Name(i)):
		case dst[name] == nil:
			dst[name] = values[i : i+1 : i+1]
		default:
			dst[name] = append(dst[name], values[i])
		}
	}
	if length >= 0 {
		values[src.Len()] = text
		dst["Content-Length"] = values[src.Len():]
	}
}
