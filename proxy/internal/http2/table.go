package http2

import (
	"slices"

	"golang.org/x/net/http2/hpack"
)

const (
	// fieldOverhead is added to each field in the size of a table or a header list.
	fieldOverhead = 32
	// maxTableSize is the protocol's default for a dynamic table. It is never raised.
	maxTableSize = 4096
	staticFields = 61
)

type field struct{ name, value []byte }

func (f field) size() int { return len(f.name) + len(f.value) + fieldOverhead }

// staticTable starts at 1.
var staticTable = func() (table [1 + staticFields]field) {
	for index := 1; index <= staticFields; index++ {
		fields, _ := hpack.NewDecoder(0, nil).DecodeFull([]byte{indexedField | byte(index)})
		table[index] = field{[]byte(fields[0].Name), []byte(fields[0].Value)}
	}
	return table
}()

// staticByLength has the first position of each name, by the name's length.
var staticByLength = func() (positions [32][]uint8) {
	for index := 1; index <= staticFields; index++ {
		if name := staticTable[index].name; string(name) != string(staticTable[index-1].name) {
			positions[len(name)] = append(positions[len(name)], uint8(index))
		}
	}
	return positions
}()

// staticIndex returns 0 for a name that is not in the static table.
func staticIndex(name []byte) int {
	if len(name) >= len(staticByLength) {
		return 0
	}
	for _, index := range staticByLength[len(name)] {
		if known := staticTable[index].name; known[0] == name[0] && string(known) == string(name) {
			return int(index)
		}
	}
	return 0
}

// dynamicTable has the fields that a peer has asked to be kept.
type dynamicTable struct {
	text    []byte
	entries []tableEntry // Oldest first.
	// The evicted ones stay at the front, until removing them is worth the copy.
	evicted, evictedSize int
	size, limit          int
}

type tableEntry struct{ start, nameEnd, end uint16 }

// at looks in both tables. The field is valid until the next add.
func (t *dynamicTable) at(index uint64) (name, value []byte, found bool) {
	switch {
	case index == 0 || index > uint64(staticFields+len(t.entries)-t.evicted):
		return nil, nil, false
	case index <= staticFields:
		return staticTable[index].name, staticTable[index].value, true
	}
	e := t.entries[len(t.entries)-int(index-staticFields)]
	return t.text[e.start:e.nameEnd], t.text[e.nameEnd:e.end], true
}

// add takes a field whose name may lie in the table.
func (t *dynamicTable) add(f field) {
	t.evictTo(max(t.limit-f.size(), 0))
	if f.size() <= t.limit {
		start := len(t.text)
		t.text = append(append(t.text, f.name...), f.value...)
		t.entries = append(t.entries, tableEntry{uint16(start), uint16(start + len(f.name)), uint16(len(t.text))})
		t.size += f.size()
	}
	if t.evictedSize >= maxTableSize/2 {
		t.removeEvicted()
	}
}

func (t *dynamicTable) setLimit(limit int) {
	t.limit = limit
	t.evictTo(limit)
}

func (t *dynamicTable) evictTo(size int) {
	for t.size > size {
		oldest := t.entries[t.evicted]
		freed := int(oldest.end-oldest.start) + fieldOverhead
		t.evicted++
		t.evictedSize += freed
		t.size -= freed
	}
}

func (t *dynamicTable) removeEvicted() {
	shift := t.entries[t.evicted-1].end
	t.text = t.text[:copy(t.text, t.text[shift:])]
	t.entries = slices.Delete(t.entries, 0, t.evicted)
	for i, e := range t.entries {
		t.entries[i] = tableEntry{e.start - shift, e.nameEnd - shift, e.end - shift}
	}
	t.evicted = 0
	t.evictedSize = 0
}
