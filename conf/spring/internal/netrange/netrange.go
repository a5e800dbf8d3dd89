// Package netrange finds the networks whose addresses a regex matches.
package netrange

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"regexp/syntax"
	"slices"
	"strconv"
)

const (
	maxNetworks = 1024
	maxLength   = 4 << 10
	maxStates   = 2000
)

// span is a run of values, both ends included.
type span struct{ first, last uint32 }

// walker feeds addresses to the regex an octet at a time. Octets that leave it in the same state
// share the work for the rest of the address.
type walker struct {
	program *syntax.Prog
	known   map[string][]span
	tooMany bool
}

// Networks returns the addresses that the regex matches whole.
func Networks(expr string) ([]netip.Prefix, error) {
	whole, err := regexp.Compile(`^(?:` + expr + `)$`)
	tree, alone := syntax.Parse(expr, syntax.Perl)
	if err != nil || alone != nil || len(expr) > maxLength {
		return nil, errors.New("it is not a plain regex of at most 4 KB")
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil || len(program.Inst) > maxLength {
		return nil, errors.New("the regex is too large")
	}
	w := &walker{program: program, known: map[string][]span{}}
	var networks []netip.Prefix
	start := w.follow(nil, uint32(program.Start), syntax.EmptyBeginText|syntax.EmptyBeginLine)
	for _, s := range w.octets(start, 4) {
		networks = appendSpan(networks, s)
	}
	networks6, listed := version6(w, start, whole, expr)
	if w.tooMany || !listed || len(networks) > maxNetworks {
		return nil, fmt.Errorf("its addresses make more than %d networks", maxNetworks)
	}
	return append(networks, networks6...), nil
}

// follow adds an instruction, and all that it leads to without a character.
func (w *walker) follow(state []uint32, at uint32, context syntax.EmptyOp) []uint32 {
	if slices.Contains(state, at) {
		return state
	}
	state = append(state, at)
	switch inst := &w.program.Inst[at]; inst.Op {
	case syntax.InstAlt, syntax.InstAltMatch:
		return w.follow(w.follow(state, inst.Out, context), inst.Arg, context)
	case syntax.InstCapture, syntax.InstNop:
		return w.follow(state, inst.Out, context)
	case syntax.InstEmptyWidth:
		if syntax.EmptyOp(inst.Arg)&^context == 0 {
			return w.follow(state, inst.Out, context)
		}
	}
	return state
}

func (w *walker) feed(state []uint32, text string, last bool) []uint32 {
	for i, c := range text {
		var next []uint32
		var context syntax.EmptyOp
		if last && i == len(text)-1 {
			context = syntax.EmptyEndText | syntax.EmptyEndLine
		}
		for _, at := range state {
			if inst := &w.program.Inst[at]; inst.Op >= syntax.InstRune && inst.MatchRune(c) {
				next = w.follow(next, inst.Out, context)
			}
		}
		state = next
	}
	slices.Sort(state)
	return state
}

// octets returns the values of the last few octets that lead from a state to a match.
func (w *walker) octets(state []uint32, left int) (spans []span) {
	if left == 0 {
		if slices.ContainsFunc(state, func(at uint32) bool { return w.program.Inst[at].Op == syntax.InstMatch }) {
			return []span{{}}
		}
		return nil
	}
	key := fmt.Sprint(left, state)
	if spans, known := w.known[key]; known || len(state) == 0 {
		return spans
	}
	for octet := uint32(0); octet < 256 && !w.tooMany; octet++ {
		text, base := strconv.Itoa(int(octet)), octet<<(8*(left-1))
		if left > 1 {
			text += "."
		}
		for _, s := range w.octets(w.feed(state, text, left == 1), left-1) {
			if end := len(spans) - 1; end >= 0 && spans[end].last+1 == base+s.first {
				spans[end].last = base + s.last
			} else {
				spans = append(spans, span{base + s.first, base + s.last})
			}
		}
		w.tooMany = w.tooMany || len(spans) > maxNetworks || len(w.known) > maxStates
	}
	w.known[key] = spans
	return spans
}

func appendSpan(networks []netip.Prefix, s span) []netip.Prefix {
	for first, end := uint64(s.first), uint64(s.last)+1; first < end; {
		bits := 32
		for first%(1<<bits) != 0 || first+1<<bits > end {
			bits--
		}
		networks = append(networks, netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(first >> 24), byte(first >> 16), byte(first >> 8), byte(first)}), 32-bits))
		first += 1 << bits
	}
	return networks
}
