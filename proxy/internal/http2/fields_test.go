package http2

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2/hpack"
)

func readFields(table *dynamicTable, block []byte) (fields []hpack.HeaderField, err error) {
	for r := (fieldReader{table: table, rest: block}); ; {
		name, value, err := r.next()
		if errors.Is(err, io.EOF) {
			return fields, nil
		} else if err != nil {
			return nil, err
		}
		fields = append(fields, hpack.HeaderField{Name: string(name), Value: string(value)})
	}
}

func sameFields(a, b []hpack.HeaderField) bool {
	return slices.EqualFunc(a, b, func(a, b hpack.HeaderField) bool { return a.Name == b.Name && a.Value == b.Value })
}

// FuzzFields holds the decoder to x/net's, over the blocks of one connection.
func FuzzFields(f *testing.F) {
	for _, block := range []string{
		"\x82\x41\x01a\xbe\x7e\x01b\xbf", "\x40\x80\x80\xbe", "\x3f\x09\x40\x01a\x01b\x7e\x03abc\xbe", "\x3f\xe1\x1f", "\x3f\xe2\x1f", "\x20\x20\x82",
		"\x80", "\xbe", "\x0f\x2f\x00", "\x01\x02a", "\x01", "\x00", "\xff", "\x0f\x80\x80\x80\x80\x80\x80\x80\x80\x80\x00\x00",
		"\x20\x40\x01a\x01b",
		"\x01\x81\x1f", "\x01\x81\x18", "\x01\x82\x1f\xff", "\x01\x84\xff\xff\xff\xff", "\x00\x81\x18\x81\x1f",
	} {
		f.Add([]byte(block), []byte("\xbe"), []byte("\xbf"))
	}
	f.Add([]byte("\x40\x01a\x01b"), []byte("\x20"), []byte("\xbe"))
	f.Fuzz(func(t *testing.T, first, second, third []byte) {
		table, reference := &dynamicTable{limit: maxTableSize}, hpack.NewDecoder(maxTableSize, nil)
		for _, block := range [][]byte{first, second, third} {
			want, wantErr := reference.DecodeFull(block)
			got, err := readFields(table, block)
			// x/net allows a late resize of an empty table, and refuses a second resize of another.
			if errors.Is(err, errLateResize) || (wantErr != nil && strings.Contains(wantErr.Error(), "MUST occur at the beginning")) {
				return
			}
			if (err == nil) != (wantErr == nil) || (err == nil && !sameFields(got, want)) {
				t.Fatalf("%q: got %v, %v; want %v, %v", block, got, err, want, wantErr)
			}
			if err != nil {
				return
			}
		}
	})
}

func FuzzHuffman(f *testing.F) {
	for symbol := range 256 {
		f.Add(hpack.AppendHuffmanString(nil, string([]byte{'a', byte(symbol), byte(symbol), byte(symbol)})))
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		want, err := hpack.HuffmanDecodeToString(encoded)
		if got, valid := huffman.decode(nil, encoded); valid != (err == nil) || (valid && string(got) != want) {
			t.Errorf("got %q, %v; want %q, %v", got, valid, want, err)
		}
	})
}

func TestTheDynamicTableFollowsAnEncoderAndStaysSmall(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	text := func(most int) string { return strings.Repeat(string(rune('a'+random.IntN(3))), random.IntN(most)) }
	var block bytes.Buffer
	table, encoder := &dynamicTable{limit: maxTableSize}, hpack.NewEncoder(&block)
	for range 5000 {
		for random.IntN(50) == 0 {
			encoder.SetMaxDynamicTableSize(uint32(random.IntN(2 * maxTableSize)))
		}
		want := make([]hpack.HeaderField, 1+random.IntN(8))
		for i := range want {
			want[i] = hpack.HeaderField{Name: "x" + text(4), Value: text(1 << random.IntN(14))}
			_ = encoder.WriteField(want[i]) // A Buffer cannot fail.
		}
		if got, err := readFields(table, block.Next(block.Len())); err != nil || !sameFields(got, want) {
			t.Fatalf("got %.100v, %v", got, err)
		}
		if len(table.text) > 2*maxTableSize || len(table.entries) > 2*maxTableSize/fieldOverhead {
			t.Fatalf("the table has %d bytes and %d entries", len(table.text), len(table.entries))
		}
	}
}

func TestTheTableIsResizedOnlyBeforeTheFirstField(t *testing.T) {
	if _, err := readFields(&dynamicTable{limit: maxTableSize}, []byte("\x82\x20")); !errors.Is(err, errLateResize) {
		t.Errorf("got %v", err)
	}
}
