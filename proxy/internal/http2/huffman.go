package http2

import (
	"strings"

	"golang.org/x/net/http2/hpack"
)

// maxCodeBits is the length of the longest Huffman code.
const maxCodeBits = 30

type huffmanCode struct{ symbol, bits uint8 }

// huffmanTable is HPACK's code, arranged for decoding. That code is canonical: it counts up through
// the symbols, ordered by their lengths. So the lengths define it.
type huffmanTable struct {
	// short has the codes of up to 8 bits, by the byte that starts with them.
	short [256]huffmanCode
	// firstCode and symbols are by length.
	firstCode [maxCodeBits + 1]uint64
	symbols   [maxCodeBits + 1][]byte
}

var huffman = newHuffmanTable()

func newHuffmanTable() *huffmanTable {
	t := new(huffmanTable)
	for symbol := range 256 {
		eightTimes := strings.Repeat(string([]byte{byte(symbol)}), 8)
		bits := hpack.HuffmanEncodeLength(eightTimes)
		t.symbols[bits] = append(t.symbols[bits], byte(symbol))
	}
	for bits := 1; bits <= maxCodeBits; bits++ {
		t.firstCode[bits] = 2 * (t.firstCode[bits-1] + uint64(len(t.symbols[bits-1])))
	}
	for start := range t.short {
		t.short[start] = t.search(uint64(start)<<56, 1, 8)
	}
	return t
}

// search finds the code in the window's highest bits. It returns one of 0 bits if there is none of those lengths.
func (t *huffmanTable) search(window uint64, fromBits, toBits uint8) huffmanCode {
	for bits := fromBits; bits <= toBits; bits++ {
		if place := window>>(64-bits) - t.firstCode[bits]; place < uint64(len(t.symbols[bits])) {
			return huffmanCode{t.symbols[bits][place], bits}
		}
	}
	return huffmanCode{}
}

// decode appends the text, and reports whether it was validly encoded.
func (t *huffmanTable) decode(dst, encoded []byte) ([]byte, bool) {
	var window uint64 // The unread bits are its highest.
	var unread uint8
	for {
		if unread < maxCodeBits {
			for ; unread <= 56 && len(encoded) > 0; encoded = encoded[1:] {
				window |= uint64(encoded[0]) << (56 - unread)
				unread += 8
			}
		}
		code := t.short[window>>56]
		if code.bits == 0 {
			code = t.search(window, 9, maxCodeBits)
		}
		if code.bits == 0 || code.bits > unread {
			isPadding := unread < 8 && window>>(64-unread) == 1<<unread-1
			return dst, isPadding
		}
		dst = append(dst, code.symbol)
		window <<= code.bits
		unread -= code.bits
	}
}
