package chain

import (
	"bytes"
	"iter"
)

// Cookies yields the value of each cookie of that name in a request's header, without the spaces
// and the pair of quotes around it. The name's letter case counts.
func (h *Header) Cookies(name string) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for i := h.Index("Cookie", 0); i >= 0; i = h.Index("Cookie", i+1) {
			for rest := h.Value(i); len(rest) > 0; {
				var key, value []byte
				key, value, rest = cutCookie(rest)
				if string(key) == name && !yield(value) {
					return
				}
			}
		}
	}
}

// cutCookie takes the first cookie off a line. As in browsers, a quote does not hide a semicolon.
func cutCookie(line []byte) (name, value, rest []byte) {
	pair, rest, _ := bytes.Cut(line, []byte(";"))
	name, value, _ = bytes.Cut(pair, []byte("="))
	value = bytes.TrimSpace(value)
	if last := len(value) - 1; last > 0 && value[0] == '"' && value[last] == '"' {
		value = value[1:last]
	}
	return bytes.TrimSpace(name), value, rest
}
