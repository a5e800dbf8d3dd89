package chain

import (
	"io"
	"slices"
)

// SameFieldName compares header names as CGI-style servers do. They ignore letter case and turn all
// punctuation into one character, so X-User, X_User and x.user are one name to them.
func SameFieldName[T string | []byte](a []byte, b T) bool {
	if len(a) != len(b) {
		return false
	}
	for i, c := range a {
		if cgiBytes[c] != cgiBytes[b[i]] {
			return false
		}
	}
	return true
}

var cgiBytes = func() (table [256]byte) {
	for c := range table {
		switch {
		case 'a' <= c && c <= 'z', '0' <= c && c <= '9':
			table[c] = byte(c)
		case 'A' <= c && c <= 'Z':
			table[c] = byte(c) | 0x20
		default:
			table[c] = '-'
		}
	}
	return table
}()

// Received reports whether field i of a request came from the client, and not from a filter.
func (h *Header) Received(i int) bool { return h.received(h.fields[i]) }

func (h *Header) received(f field) bool { return !h.filtered || f.start < h.receivedEnd }

// DropAliases removes what the upstream could mistake for the named header: the client's other
// spellings of it (see SameFieldName), and any in the trailer. A filter that writes, removes or checks
// a request header calls it, or else the client could go around the filter.
func (r *Request) DropAliases(name string) {
	h := &r.Header
	h.fields = slices.DeleteFunc(h.fields, func(f field) bool {
		other := h.text[f.start:f.colon]
		return h.received(f) && SameFieldName(other, name) && !EqualFold(other, name)
	})
	r.DropTrailer(name)
}

// DropTrailer is Message.DropTrailer. It does nothing once the body has gone upstream.
func (r *Request) DropTrailer(name string) {
	if !r.Sent {
		r.Message.DropTrailer(name)
	}
}

// DropTrailer removes a field from the trailer in every spelling, also if the trailer has yet to arrive.
func (m *Message) DropTrailer(name string) {
	if m.Stream == nil {
		m.Trailer.delSpellings(name)
		return
	}
	if m.Length != UnknownLength {
		return // only chunks are followed by a trailer
	}
	filter, wrapped := m.Stream.(*trailerFilter)
	if !wrapped {
		filter = &trailerFilter{body: m.Stream, trailer: &m.Trailer}
		m.Stream = filter
	}
	if !slices.Contains(filter.names, name) {
		filter.names = append(filter.names, name)
	}
}

func (h *Header) delSpellings(name string) {
	h.DelFunc(func(other, _ []byte) bool { return SameFieldName(other, name) })
}

// trailerFilter removes fields from a trailer when the body ends.
type trailerFilter struct {
	body    io.Reader
	trailer *Header
	names   []string
}

func (f *trailerFilter) Read(p []byte) (int, error) {
	n, err := f.body.Read(p)
	if err != nil {
		for _, name := range f.names {
			f.trailer.delSpellings(name)
		}
	}
	return n, err
}
