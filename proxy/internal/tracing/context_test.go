package tracing

import (
	"regexp"
	"strings"
	"testing"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/pipeline"
)

const (
	someTrace = "4bf92f3577b34da6a3ce929d0e0e4736"
	someSpan  = "00f067aa0ba902b7"
)

// wire turns lines divided by | into header lines, in which $T and $S are the caller's ids.
func wire(lines string) []byte {
	if lines == "" {
		return nil
	}
	return []byte(strings.NewReplacer("|", "\r\n", "$T", someTrace, "$S", someSpan).Replace(lines) + "\r\n")
}

func newRecord(ratio float64) *pipeline.Record {
	x := new(chain.Exchange)
	return &pipeline.Record{
		Exchange: x, Outgoing: &x.Request.Header, Config: &conf.Config{Tracing: conf.Tracing{Ratio: ratio, Propagation: "w3c"}},
		Attempts: make([]pipeline.Attempt, 1),
	}
}

func TestTheContextGoesOnInTheCallersFormat(t *testing.T) {
	check := func(ratio float64, in, want string, isSampled bool) {
		t.Helper()
		r, tracer := newRecord(ratio), new(Tracer)
		r.Request.Header.AddLines(wire(in))
		tracer.Began(r)
		tracer.Sending(r)
		var got string
		for i := range r.Request.Header.Len() {
			got += string(r.Request.Header.Line(i))
		}
		expr := strings.ReplaceAll(string(wire(want)), "$N", "[0-9a-f]{16}")
		if !regexp.MustCompile("^"+expr+"$").MatchString(got) || strings.Contains(got, someSpan) != strings.Contains(want, "$S") || (SampledID(r.Exchange) != nil) != isSampled {
			t.Errorf("got\n%swant\n%s, sampled: %v", got, wire(want), isSampled)
		}
	}
	check(1, "", "traceparent: 00-$N$N-$N-01", true)
	check(0, "", "traceparent: 00-$N$N-$N-00", false)
	check(0, "TraceParent: 00-$T-$S-03|tracestate: a=b", "traceparent: 00-$T-$N-03|tracestate: a=b", true)
	check(1, "TraceParent:  00-$T-$S-00|tracestate: a=b", "TraceParent:  00-$T-$S-00|tracestate: a=b", false)
	check(0, "traceparent: 01-$T-$S-01-more", "traceparent: 00-$T-$N-01", true)
	for _, void := range []string{
		"00-$T-$S-01-more", "ff-$T-$S-01", "00-$T-0000000000000000-01", "00-" + strings.ToUpper(someTrace) + "-$S-01", "00-$T-$S-01|traceparent: 00-$T-$S-01", "",
	} {
		check(0, "traceparent: "+void+"|tracestate: a=b", "traceparent: 00-$N$N-$N-00", false)
	}

	check(0, "b3: $T-$S-1-$S", "b3: $T-$N-1-$N", true)
	check(0, "b3: 1111111111111111-$S-d", "b3: 1111111111111111-$N-d-$N", true)
	check(1, "b3: $T-$S", "b3: $T-$N-1-$N", true)
	check(0, "b3: $T-$S", "b3: $T-$N-0-$S", false)
	check(1, "b3: 0", "b3: 0", false)
	check(0, "b3: 1", "b3: $N$N-$N-1-$N", true)

	check(0, "x-b3-traceid: $T|x-b3-spanid: $S|x-b3-sampled: true", "X-B3-TraceId: $T|X-B3-SpanId: $N|X-B3-Sampled: 1|X-B3-ParentSpanId: $N", true)
	check(0, "X-B3-TraceId: $T|X-B3-SpanId: $S|X-B3-Flags: 1", "X-B3-TraceId: $T|X-B3-SpanId: $N|X-B3-ParentSpanId: $N|X-B3-Flags: 1", true)
	check(1, "X-B3-Sampled: 0", "X-B3-Sampled: 0", false)
	check(0, "b3: $T-$S-1|traceparent: 00-$T-$S-01", "b3: $T-$N-1-$N|traceparent: 00-$T-$N-01", true)
}

func TestAHeaderThatAFilterRemovedStaysOff(t *testing.T) {
	r, tracer := newRecord(1), new(Tracer)
	tracer.Began(r)
	r.Request.Header.Del("traceparent")
	if tracer.Sending(r); r.Request.Header.Len() != 0 {
		t.Errorf("%s", r.Request.Header.Line(0))
	}
}

func TestTheRatioIsKept(t *testing.T) {
	r, tracer, taken := newRecord(0.25), new(Tracer), 0
	for range 20_000 {
		r.Reset()
		if tracer.Began(r); SampledID(r.Exchange) != nil {
			taken++
		}
	}
	if taken < 4500 || taken > 5500 { // eight standard deviations
		t.Errorf("%d of 20000", taken)
	}
}

func FuzzWhatIsReadCanBeWrittenAndReadAgain(f *testing.F) {
	for _, seed := range []string{"traceparent: 00-$T-$S-01", "b3: $T-$S-d-$S", "X-B3-TraceId: $S|X-B3-SpanId: $S|X-B3-Sampled: 0"} {
		f.Add(wire(seed))
	}
	f.Fuzz(func(t *testing.T, lines []byte) {
		var in, out chain.Header
		in.AddLines(lines)
		c, source := readContext(&in, formatsIn(&in))
		if source == 0 || c.trace == (traceID{}) || c.decision == undecided {
			return
		}
		c.write(&out, source, spanID{})
		if again, _ := readContext(&out, formatsIn(&out)); again != c {
			t.Errorf("%+v became %+v", c, again)
		}
	})
}
