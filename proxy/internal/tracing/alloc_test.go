//go:build !race

package tracing

import "testing"

func TestAnUnsampledRequestAllocatesNothing(t *testing.T) {
	for _, lines := range []string{"", "traceparent: 00-$T-$S-00", "traceparent: junk", "b3: $T-$S", "X-B3-TraceId: $T|X-B3-SpanId: $S"} {
		r, tracer, header := newRecord(0), new(Tracer), wire(lines)
		if allocations := testing.AllocsPerRun(100, func() {
			r.Reset()
			r.Request.Header.AddLines(header)
			tracer.Began(r)
			tracer.Sending(r)
			tracer.Ended(r)
		}); allocations != 0 {
			t.Errorf("%q: %v allocations", lines, allocations)
		}
	}
}
