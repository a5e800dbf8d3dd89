package body

import (
	"io"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/klauspost/compress/gzip"
)

func TestAnEncoderAllocatesNoMoreThanItReserves(t *testing.T) {
	const buffers = 128 << 10 // for the output of one read
	text := make([]byte, 200<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(text)
	for level := gzip.BestSpeed; level <= gzip.BestCompression; level++ {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		writer, _ := gzip.NewWriterLevel(io.Discard, level)
		_, _ = writer.Write(text)
		_ = writer.Close()
		runtime.ReadMemStats(&after)
		if size := after.TotalAlloc - before.TotalAlloc; size+buffers > encoderSize {
			t.Errorf("level %d takes %d KB", level, size>>10)
		}
	}
}
