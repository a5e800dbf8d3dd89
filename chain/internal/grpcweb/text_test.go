package grpcweb

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"testing/iotest"
)

// FuzzText holds that what is encoded piece by piece decodes to the same, and that no text panics.
func FuzzText(f *testing.F) {
	f.Add([]byte("a"), []byte("bcde"))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		_, _ = decodeText(first)
		text, _ := io.ReadAll(iotest.OneByteReader(&textEncoder{source: io.MultiReader(bytes.NewReader(first), bytes.NewReader(second))}))
		if got, err := decodeText(text); err != nil || !bytes.Equal(got, slices.Concat(first, second)) {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	})
}
