//go:build !race

package accesslog

import "testing"

func TestALineAllocatesNothing(t *testing.T) {
	for _, format := range []string{"json", "combined"} {
		l, r := logTo(discard, format, true), newRecord()
		if allocations := testing.AllocsPerRun(2000, func() { serve(l, r) }); allocations != 0 {
			t.Errorf("%s: %v allocations", format, allocations)
		}
		l.Close()
	}
}
