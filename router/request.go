package router

import (
	"bytes"
	"sync"

	"sluice/chain"
	"sluice/chain/escape"
	"sluice/router/internal/pattern"
)

// Request is an exchange as predicates see it. A predicate must not change or keep it.
type Request struct {
	*chain.Exchange

	// One reading of the path: its non-empty segments, decoded and without ;parameters.
	path          []byte
	segments      [][]byte
	spans         []span
	trailingSlash bool
	// pathDisputed is set if the path has an escape, a ; or a \, which an upstream may read otherwise.
	pathDisputed bool
	respelled    []byte

	// readingsBytes is how much the other readings have had to look at.
	readingsBytes int

	// A predicate whose result depends on how a header, parameter or cookie is read sets valuesDisputed.
	// With anyValue it then holds, and otherwise it goes by the usual reading.
	anyValue       bool
	valuesDisputed bool
	// forGuard is set while a guard's condition is judged, where a doubt costs no 400.
	forGuard bool
	weighed  map[*conjunction]certainty // by the predicates that do not read the path
	// askedMethod is the method that a CORS preflight asks about, while Method predicates take it.
	askedMethod []byte

	hostRead bool
	host     []byte
	labels   [][]byte
	port     [1][]byte

	decoded    []byte
	matcher    pattern.Matcher
	ofHost     []bool // for each capture
	hostLeaves []*pathIndex
	pathLeaves []*ranks
	candidates []ranks
}

// span is where a segment is in the raw path: its text, and then its parameters.
type span struct{ start, textEnd, end int }

var requests = sync.Pool{New: func() any { return &Request{weighed: map[*conjunction]certainty{}} }}

func newRequest(x *chain.Exchange) *Request {
	r := requests.Get().(*Request)
	r.Exchange = x
	return r
}

func (r *Request) release() {
	r.Exchange, r.hostRead, r.matcher.Err = nil, false, nil
	r.anyValue, r.valuesDisputed, r.forGuard, r.readingsBytes = false, false, false, 0
	if len(r.weighed) > 0 {
		clear(r.weighed)
	}
	r.askedMethod = nil
	clear(r.hostLeaves) // or a pooled request would keep an old table alive
	clear(r.pathLeaves)
	clear(r.candidates)
	requests.Put(r)
}

// Abort says that a predicate could not decide. The request fails, since to go on would let it
// slip past the route or filter that the predicate guards.
func (r *Request) Abort(err error) { r.matcher.Err = err }

var disputedBytes = [256]bool{'%': true, ';': true, '\\': true}

func (r *Request) readPath(path []byte) {
	r.path, r.segments, r.spans, r.decoded = path, r.segments[:0], r.spans[:0], r.decoded[:0]
	r.trailingSlash, r.pathDisputed = false, false
	if string(path) == "*" {
		return
	}
	for start := 1; start <= len(path); {
		end, textEnd, escaped := start, -1, false
		for ; end < len(path) && path[end] != '/'; end++ {
			if c := path[end]; disputedBytes[c] {
				r.pathDisputed = true
				escaped = escaped || c == '%'
				if c == ';' && textEnd < 0 {
					textEnd = end
				}
			}
		}
		if textEnd < 0 {
			textEnd = end
		}
		text := path[start:textEnd]
		if r.trailingSlash = len(text) == 0; !r.trailingSlash {
			if escaped {
				from := len(r.decoded)
				r.decoded = escape.Decode(r.decoded, text)
				text = r.decoded[from:]
			}
			r.segments, r.spans = append(r.segments, text), append(r.spans, span{start, textEnd, end})
		}
		start = end + 1
	}
}

// readHost splits the Host header into lower-case labels and a port.
func (r *Request) readHost() {
	if r.hostRead {
		return
	}
	r.hostRead, r.host, r.labels, r.port[0] = true, r.host[:0], r.labels[:0], nil
	for _, c := range r.Request.OriginalHost {
		if 'A' <= c && c <= 'Z' {
			c |= 0x20
		}
		r.host = append(r.host, c)
	}
	name := r.host
	if colon := bytes.LastIndexByte(name, ':'); colon > bytes.LastIndexByte(name, ']') {
		name, r.port[0] = name[:colon], name[colon+1:]
	}
	for len(name) > 0 {
		var label []byte
		if label, name, _ = bytes.Cut(name, []byte(".")); len(label) > 0 {
			r.labels = append(r.labels, label)
		}
	}
}

// match runs a pattern, and notes whether its captures are from the host or the path.
func (r *Request) match(p *pattern.Pattern, words [][]byte, ofHost bool) bool {
	matched := r.matcher.Match(p, words)
	for len(r.ofHost) < len(r.matcher.Captures) {
		r.ofHost = append(r.ofHost, ofHost)
	}
	return matched
}

func (r *Request) dropCaptures(from int) {
	r.matcher.Captures, r.ofHost = r.matcher.Captures[:from], r.ofHost[:from]
}

// exportCaptures hands the variables to the exchange. One that is a whole segment or more keeps its
// raw bytes too, so that it reaches another path as it was sent.
func (r *Request) exportCaptures() {
	for i, c := range r.matcher.Captures {
		switch {
		case c.Rest && r.ofHost[i]:
			r.SetVar(c.Name, bytes.TrimPrefix(join(r.Scratch(), r.labels[c.From:c.To], '.'), []byte(".")), nil)
		case c.Rest:
			r.exportRest(c)
		case c.Whole && !r.ofHost[i]:
			r.SetVar(c.Name, c.Value, r.path[r.spans[c.From].start:r.spans[c.From].textEnd])
		default:
			r.SetVar(c.Name, c.Value, nil)
		}
	}
}

func (r *Request) exportRest(c pattern.Capture) {
	value, start, end := join(r.Scratch(), r.segments[c.From:c.To], '/'), 0, len(r.path)
	if c.From > 0 {
		start = r.spans[c.From-1].end
	}
	if c.To < len(r.segments) {
		end = r.spans[c.To].start - 1
	} else if r.trailingSlash {
		value = append(value, '/')
	}
	r.SetVar(c.Name, value, r.path[start:end])
}

// join appends each word with the separator before it.
func join(dst []byte, words [][]byte, separator byte) []byte {
	for _, word := range words {
		dst = append(append(dst, separator), word...)
	}
	return dst
}
