package chain

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"
	"strconv"

	"sluice/chain/escape"
)

// Header is a list of fields, in their order and with their names as they were spelled. Lookups
// ignore letter case. Whatever is put in, it holds only fields that are safe to send. The slices
// it returns are read-only, and valid until the exchange ends.
type Header struct {
	text   []byte // "Name: value\r\n" for every field there ever was
	fields []field
}

type field struct{ start, colon, end uint32 }

// Len is the number of fields.
func (h *Header) Len() int { return len(h.fields) }

// Name is the name of field i.
func (h *Header) Name(i int) []byte { f := h.fields[i]; return h.text[f.start:f.colon:f.colon] }

// Value is the value of field i.
func (h *Header) Value(i int) []byte { f := h.fields[i]; return h.text[f.colon+2 : f.end-2 : f.end-2] }

// Line is field i as it is sent, with its line end.
func (h *Header) Line(i int) []byte { f := h.fields[i]; return h.text[f.start:f.end:f.end] }

// Index returns the first field of that name at or after from, or -1.
func (h *Header) Index(name string, from int) int {
	for i := from; i < len(h.fields); i++ {
		if f := h.fields[i]; int(f.colon-f.start) == len(name) && EqualFold(h.text[f.start:f.colon], name) {
			return i
		}
	}
	return -1
}

// Get returns the first value of that name, or nil.
func (h *Header) Get(name string) []byte {
	if i := h.Index(name, 0); i >= 0 {
		return h.Value(i)
	}
	return nil
}

// Has reports whether there is a field of that name.
func (h *Header) Has(name string) bool { return h.Index(name, 0) >= 0 }

// Values yields the value of each field of that name.
func (h *Header) Values(name string) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for i := h.Index(name, 0); i >= 0 && yield(h.Value(i)); {
			i = h.Index(name, i+1)
		}
	}
}

// Items yields the non-empty, comma-separated items of all fields of that name. A comma between
// quotes separates nothing.
func (h *Header) Items(name string) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for i := h.Index(name, 0); i >= 0; i = h.Index(name, i+1) {
			for item, rest := cutItem(h.Value(i)); item != nil; item, rest = cutItem(rest) {
				if !yield(item) {
					return
				}
			}
		}
	}
}

func cutItem(list []byte) (item, rest []byte) {
	for len(list) > 0 && (list[0] == ',' || isBlank(list[0])) {
		list = list[1:]
	}
	if len(list) == 0 {
		return nil, nil
	}
	end := 0
	for quoted := false; end < len(list) && (quoted || list[end] != ','); end++ {
		if list[end] == '"' {
			quoted = !quoted
		} else if quoted && list[end] == '\\' && end+1 < len(list) {
			end++
		}
	}
	return trimBlank(list[:end]), list[end:]
}

// Add appends a field. Control characters in the value become %XX. It panics on a name that is not
// a token; see ValidName.
func (h *Header) Add(name string, value []byte) {
	if !ValidName(name) {
		panic("chain: bad header name " + strconv.Quote(name))
	}
	start := len(h.text)
	h.text = append(append(h.text, name...), ": "...)
	if cleanValue(value) {
		h.text = append(h.text, value...)
	} else {
		for _, c := range value {
			if isControl(c) {
				h.text = escape.Byte(h.text, c)
			} else {
				h.text = append(h.text, c)
			}
		}
	}
	h.endField(start, len(name))
}

// AddLine appends a field as it came over the wire, without its line end. It refuses a malformed one.
func (h *Header) AddLine(line []byte) bool {
	colon := 0
	for colon < len(line) && tokenBytes[line[colon]] {
		colon++
	}
	if colon == 0 || colon == len(line) || line[colon] != ':' || !cleanValue(line) {
		return false
	}
	start := len(h.text)
	h.text = append(append(append(h.text, line[:colon]...), ": "...), trimBlank(line[colon+1:])...)
	h.endField(start, colon)
	return true
}

func (h *Header) endField(start, nameLength int) {
	h.text = append(h.text, "\r\n"...)
	h.fields = append(h.fields, field{uint32(start), uint32(start + nameLength), uint32(len(h.text))})
}

// Set leaves one field of that name, in the place of the first.
func (h *Header) Set(name string, value []byte) {
	first := h.Index(name, 0)
	if first < 0 {
		h.Add(name, value)
		return
	}
	h.Replace(first, name, value)
	h.removeFrom(first+1, name)
}

// Replace puts another field in the place of field i.
func (h *Header) Replace(i int, name string, value []byte) {
	h.Add(name, value)
	last := len(h.fields) - 1
	h.fields[i], h.fields = h.fields[last], h.fields[:last]
}

// Del removes every field of that name.
func (h *Header) Del(name string) { h.removeFrom(0, name) }

func (h *Header) removeFrom(from int, name string) {
	if from = h.Index(name, from); from >= 0 {
		rest := slices.DeleteFunc(h.fields[from:], func(f field) bool { return EqualFold(h.text[f.start:f.colon], name) })
		h.fields = h.fields[:from+len(rest)]
	}
}

// DelFunc removes the fields that unwanted picks. It asks once about each, in order.
func (h *Header) DelFunc(unwanted func(name, value []byte) bool) {
	kept := 0
	for i, f := range h.fields {
		if !unwanted(h.Name(i), h.Value(i)) {
			h.fields[kept] = f
			kept++
		}
	}
	h.fields = h.fields[:kept]
}

// Clear removes all fields.
func (h *Header) Clear() { h.fields = h.fields[:0] }

func (h *Header) reset() { h.text, h.fields = reuse(h.text), h.fields[:0] }

var tokenBytes = func() (set [256]bool) {
	for c := byte('!'); c <= '~'; c++ {
		set[c] = bytes.IndexByte([]byte(`"(),/:;<=>?@[\]{}`), c) < 0
	}
	return set
}()

// ValidName reports whether name can be a header's name or a method.
func ValidName[T string | []byte](name T) bool {
	for i := range len(name) {
		if !tokenBytes[name[i]] {
			return false
		}
	}
	return len(name) > 0
}

// EqualFold compares without regard to ASCII letter case.
func EqualFold[T string | []byte](a []byte, b T) bool {
	if len(a) != len(b) {
		return false
	}
	for i, c := range a {
		if d := b[i]; c != d && (c|0x20 != d|0x20 || c|0x20 < 'a' || c|0x20 > 'z') {
			return false
		}
	}
	return true
}

func isControl(c byte) bool { return (c < ' ' && c != '\t') || c == 0x7f }

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func trimBlank(text []byte) []byte {
	for len(text) > 0 && isBlank(text[0]) {
		text = text[1:]
	}
	for len(text) > 0 && isBlank(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	return text
}

func cleanValue(value []byte) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	// Pass over eight bytes at a time while none is below a space or is DEL.
	for ; len(value) >= 8; value = value[8:] {
		word := binary.LittleEndian.Uint64(value)
		if del := word ^ (ones * 0x7f); ((word-ones*' ')&^word|(del-ones)&^del)&highs != 0 {
			break
		}
	}
	for _, c := range value {
		if isControl(c) {
			return false
		}
	}
	return true
}
