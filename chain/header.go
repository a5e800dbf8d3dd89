package chain

import (
	"bytes"
	"encoding/binary"
	"iter"
	"math/bits"
	"slices"
	"strconv"

	"sluice/chain/escape"
)

// Header is a list of fields, in their order and byte for byte as they were sent. Lookups
// ignore letter case. Whatever is put in, it holds only fields that are safe to send. The slices
// it returns are read-only, and valid until the exchange ends.
type Header struct {
	text   []byte // the line of every field there ever was
	fields []field

	// Once the filters have begun, the text from receivedEnd on is theirs.
	filtered    bool
	receivedEnd uint32
}

// field is too large for registers. So the hot path uses it in place, since each copy would stall on the stores before it.
type field struct{ start, colon, valueStart, valueEnd, end uint32 }

// Len is the number of fields.
func (h *Header) Len() int { return len(h.fields) }

// Name is the name of field i.
func (h *Header) Name(i int) []byte { f := &h.fields[i]; return h.text[f.start:f.colon:f.colon] }

// Value is the value of field i.
func (h *Header) Value(i int) []byte {
	f := &h.fields[i]
	return h.text[f.valueStart:f.valueEnd:f.valueEnd]
}

// Line is field i as it is sent, with its line end.
func (h *Header) Line(i int) []byte { f := &h.fields[i]; return h.text[f.start:f.end:f.end] }

// Index returns the first field of that name at or after from, or -1.
func (h *Header) Index(name string, from int) int {
	for i := from; i < len(h.fields); i++ {
		if f := &h.fields[i]; int(f.colon-f.start) == len(name) && EqualFold(h.text[f.start:f.colon], name) {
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

// HasItem reports whether one of the Items of that name is the word, alone or before = or ;.
func (h *Header) HasItem(name, word string) bool {
	for item := range h.Items(name) {
		if len(item) >= len(word) && EqualFold(item[:len(word)], word) && (len(item) == len(word) || !tokenBytes[item[len(word)]]) {
			return true
		}
	}
	return false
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
	return bytes.TrimRight(list[:end], " \t"), list[end:]
}

// Add appends a field. Control characters in the value become %XX. It panics on a name that is not
// a token; see ValidName.
func (h *Header) Add(name string, value []byte) {
	if !ValidName(name) {
		panic("chain: bad header name " + strconv.Quote(name))
	}
	start := len(h.text)
	h.text = append(append(h.text, name...), ": "...)
	if cleanLength(value) == len(value) {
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
	h.text = append(h.text, "\r\n"...)
	colon, end := start+len(name), len(h.text)
	h.addField(start, colon, colon+2, end-2, end)
}

func (h *Header) addField(start, colon, valueStart, valueEnd, end int) {
	h.fields = append(h.fields, field{})
	f := &h.fields[len(h.fields)-1]
	f.start, f.colon, f.end = uint32(start), uint32(colon), uint32(end)
	f.valueStart, f.valueEnd = uint32(valueStart), uint32(valueEnd)
}

// AddLines appends fields as they came over the wire, each ending in CRLF. It stops at a malformed
// line, and then returns false.
func (h *Header) AddLines(lines []byte) bool {
	at := len(h.text)
	h.text = append(h.text, lines...)
	for text := h.text; at < len(text); {
		colon := at
		for colon < len(text) && tokenBytes[text[colon]] {
			colon++
		}
		end := colon + cleanLength(text[colon:])
		if colon == at || end+2 > len(text) || text[colon] != ':' || text[end] != '\r' || text[end+1] != '\n' {
			return false
		}
		valueStart, valueEnd := colon+1, end
		for valueStart < valueEnd && isBlank(text[valueStart]) {
			valueStart++
		}
		for valueStart < valueEnd && isBlank(text[valueEnd-1]) {
			valueEnd--
		}
		h.addField(at, colon, valueStart, valueEnd, end+2)
		at = end + 2
	}
	return true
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

// Remove removes field i.
func (h *Header) Remove(i int) { h.fields = slices.Delete(h.fields, i, i+1) }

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
	for i := range h.fields {
		if unwanted(h.Name(i), h.Value(i)) {
			continue
		}
		if kept < i {
			h.fields[kept] = h.fields[i]
		}
		kept++
	}
	h.fields = h.fields[:kept]
}

// Clear removes all fields.
func (h *Header) Clear() { h.fields = h.fields[:0] }

func (h *Header) reset() { *h = Header{text: reuse(h.text), fields: h.fields[:0]} }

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
	if string(a) == string(b) {
		return true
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

// cleanLength returns the length of text up to its first control character.
func cleanLength(text []byte) (n int) {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	// Pass over eight bytes at a time, up to one that is below a space or is DEL.
	for ; n+8 <= len(text); n += 8 {
		word := binary.LittleEndian.Uint64(text[n:])
		del := word ^ (ones * 0x7f)
		if found := ((word-ones*' ')&^word | (del-ones)&^del) & highs; found != 0 {
			n += bits.TrailingZeros64(found) / 8
			break
		}
	}
	for n < len(text) && !isControl(text[n]) {
		n++
	}
	return n
}
