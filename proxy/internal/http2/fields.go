package http2

import "io"

// The first bits of a field say how it is represented.
const (
	indexedField    = 0x80
	literalToIndex  = 0x40
	tableSizeUpdate = 0x20
	huffmanString   = 0x80
)

var (
	errBadEncoding = &ConnError{CompressionError, "a header block cannot be decoded"}
	errLateResize  = &ConnError{CompressionError, "the header table is resized after a field"}
)

// fieldReader decodes one HPACK block. Unlike x/net's decoder, against which it is fuzzed, it makes no strings.
type fieldReader struct {
	table     *dynamicTable
	rest      []byte
	scratch   []byte // For Huffman strings.
	started   bool   // There has been a field.
	last      field
	indexLast bool // It is still to be added to the table, which may move its name.
	failed    bool
}

// next returns a field that is valid until the next call, or io.EOF. Its parts pass in registers, as a struct would not.
func (r *fieldReader) next() (name, value []byte, err error) {
	if r.indexLast {
		r.indexLast = false
		r.table.add(r.last)
	}
	r.scratch = r.scratch[:0]
	if err := r.resizeTable(); err != nil {
		return nil, nil, err
	}
	if len(r.rest) == 0 {
		return nil, nil, io.EOF
	}
	r.started = true
	switch first := r.rest[0]; {
	case first&indexedField != 0:
		name, value = r.lookUp(r.integer(7))
	case first&literalToIndex != 0:
		name, value = r.literal(6)
		r.last = field{name, value}
		r.indexLast = true
	default:
		name, value = r.literal(4)
	}
	if r.failed {
		return nil, nil, errBadEncoding
	}
	return name, value, nil
}

func (r *fieldReader) resizeTable() error {
	for len(r.rest) > 0 && r.rest[0]&(indexedField|literalToIndex|tableSizeUpdate) == tableSizeUpdate {
		size := r.integer(5)
		switch {
		case r.started:
			return errLateResize
		case r.failed || size > maxTableSize:
			return errBadEncoding
		}
		r.table.setLimit(int(size))
	}
	return nil
}

func (r *fieldReader) lookUp(index uint64) (name, value []byte) {
	name, value, found := r.table.at(index)
	r.failed = r.failed || !found
	return name, value
}

func (r *fieldReader) literal(prefixBits int) (name, value []byte) {
	if index := r.integer(prefixBits); index == 0 {
		name = r.text()
	} else {
		name, _ = r.lookUp(index)
	}
	return name, r.text()
}

func (r *fieldReader) text() []byte {
	isHuffman := len(r.rest) > 0 && r.rest[0]&huffmanString != 0
	length := r.integer(7)
	if r.failed || length > uint64(len(r.rest)) {
		r.failed = true
		return nil
	}
	text := r.rest[:length]
	r.rest = r.rest[length:]
	if !isHuffman {
		return text
	}
	start := len(r.scratch)
	decoded, valid := huffman.decode(r.scratch, text)
	r.scratch = decoded
	r.failed = !valid
	return decoded[start:]
}

func (r *fieldReader) integer(prefixBits int) uint64 {
	if len(r.rest) == 0 {
		r.failed = true
		return 0
	}
	most := uint64(1)<<prefixBits - 1
	value := uint64(r.rest[0]) & most
	r.rest = r.rest[1:]
	if value < most {
		return value
	}
	for shift := 0; shift < 63 && len(r.rest) > 0; shift += 7 {
		part := r.rest[0]
		r.rest = r.rest[1:]
		value += uint64(part&0x7f) << shift
		if part < 0x80 {
			return value
		}
	}
	r.failed = true
	return 0
}
