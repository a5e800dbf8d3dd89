package tracing

import (
	"bytes"
	"encoding/hex"

	"sluice/chain"
)

// formats is a set of ways to write a trace's context into headers.
type formats uint8

const (
	w3c formats = 1 << iota
	b3Single
	b3Multi
)

var formatNames = map[string]formats{"w3c": w3c, "b3": b3Single, "b3multi": b3Multi}

type decision uint8

const (
	undecided decision = iota
	denied
	sampled
	debugged // B3's stronger form of sampled
)

type (
	traceID [16]byte
	spanID  [8]byte
)

// spanContext is what one service tells the next. In B3, the ids or the decision may be missing.
type spanContext struct {
	trace    traceID
	span     spanID
	decision decision
	random   bool // W3C's flag that the trace id is
}

// formatsIn finds the formats that have a header, well-formed or not.
func formatsIn(header *chain.Header) (found formats) {
	for i := range header.Len() {
		switch name := header.Name(i); {
		case chain.EqualFold(name, "traceparent"):
			found |= w3c
		case chain.EqualFold(name, "b3"):
			found |= b3Single
		case len(name) > len("X-B3-") && chain.EqualFold(name[:len("X-B3-")], "X-B3-"):
			found |= b3Multi
		}
	}
	return found
}

// readContext returns the caller's context and the format it is from, which is 0 if none is
// well-formed. W3C comes first, then B3's single header.
func readContext(header *chain.Header, present formats) (spanContext, formats) {
	if at := header.Index("traceparent", 0); present&w3c != 0 && header.Index("traceparent", at+1) < 0 {
		if c, ok := parseTraceparent(header.Value(at)); ok {
			return c, w3c
		}
	}
	if present&b3Single != 0 {
		if c, ok := parseB3(header.Get("b3")); ok {
			return c, b3Single
		}
	}
	if present&b3Multi != 0 {
		state := header.Get("X-B3-Sampled")
		if string(header.Get("X-B3-Flags")) == "1" {
			state = []byte("d")
		}
		if c, ok := b3Context(header.Get("X-B3-TraceId"), header.Get("X-B3-SpanId"), state); ok {
			return c, b3Multi
		}
	}
	return spanContext{}, 0
}

// parseTraceparent reads version-trace-span-flags. A later version may have more after those.
func parseTraceparent(text []byte) (c spanContext, ok bool) {
	const length = 55
	var version, flags [1]byte
	if len(text) < length || text[2] != '-' || text[35] != '-' || text[52] != '-' ||
		!readHex(version[:], text[:2]) || !readHex(c.trace[:], text[3:35]) || !readHex(c.span[:], text[36:52]) || !readHex(flags[:], text[53:length]) ||
		version[0] == 0xff || (len(text) > length && (version[0] == 0 || text[length] != '-')) {
		return c, false
	}
	if c.decision, c.random = denied, flags[0]&2 != 0; flags[0]&1 != 0 {
		c.decision = sampled
	}
	return c, c.trace != traceID{} && c.span != spanID{}
}

// parseB3 reads trace-span-state-parent, of which the last two or all but the state may be missing.
func parseB3(text []byte) (spanContext, bool) {
	trace, rest, hasIDs := bytes.Cut(text, []byte("-"))
	if !hasIDs {
		return b3Context(nil, nil, text)
	}
	span, rest, _ := bytes.Cut(rest, []byte("-"))
	state, _, _ := bytes.Cut(rest, []byte("-"))
	return b3Context(trace, span, state)
}

func b3Context(trace, span, state []byte) (c spanContext, ok bool) {
	switch string(state) {
	case "":
	case "0", "false":
		c.decision = denied
	case "1", "true":
		c.decision = sampled
	case "d":
		c.decision = debugged
	default:
		return c, false
	}
	if len(trace)+len(span) == 0 {
		return c, c.decision != undecided
	}
	ok = (readHex(c.trace[:], trace) || readHex(c.trace[8:], trace)) && readHex(c.span[:], span)
	return c, ok && c.trace != traceID{} && c.span != spanID{}
}

// readHex fills dst from exactly as many lower-case digits as that takes.
func readHex(dst, text []byte) bool {
	if len(text) != 2*len(dst) {
		return false
	}
	for _, c := range text {
		if (c < '0' || c > '9') && (c < 'a' || c > 'f') {
			return false
		}
	}
	_, err := hex.Decode(dst, text)
	return err == nil
}

// write puts the context into the header. Parent is that of its span, or zero.
func (c *spanContext) write(header *chain.Header, in formats, parent spanID) {
	var room [80]byte
	b3Trace := c.trace[:]
	if spanID(c.trace[:8]) == (spanID{}) {
		b3Trace = c.trace[8:] // it came with 64 bits
	}
	if in&w3c != 0 {
		flags := byte('0')
		if c.decision >= sampled {
			flags++
		}
		if c.random {
			flags += 2
		}
		text := hex.AppendEncode(append(hex.AppendEncode(append(room[:0], "00-"...), c.trace[:]), '-'), c.span[:])
		header.Set("traceparent", append(text, '-', '0', flags))
	}
	state := "001d"[c.decision]
	if in&b3Single != 0 {
		text := append(hex.AppendEncode(append(hex.AppendEncode(room[:0], b3Trace), '-'), c.span[:]), '-', state)
		if parent != (spanID{}) {
			text = hex.AppendEncode(append(text, '-'), parent[:])
		}
		header.Set("b3", text)
	}
	if in&b3Multi != 0 {
		header.Set("X-B3-TraceId", hex.AppendEncode(room[:0], b3Trace))
		header.Set("X-B3-SpanId", hex.AppendEncode(room[:0], c.span[:]))
		if header.Del("X-B3-ParentSpanId"); parent != (spanID{}) {
			header.Add("X-B3-ParentSpanId", hex.AppendEncode(room[:0], parent[:]))
		}
		if header.Del("X-B3-Flags"); c.decision == debugged {
			header.Del("X-B3-Sampled")
			header.Add("X-B3-Flags", append(room[:0], '1'))
		} else {
			header.Set("X-B3-Sampled", append(room[:0], state))
		}
	}
}
