package netrange

import (
	"fmt"
	"net/netip"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
)

// maxStates6 is low, since each state is tried with all 65,536 values of a group.
const maxStates6 = 200

// inUse6 are the parts of IPv6 in which a peer can be. The dots of a regex for IPv4 match colons
// too, and what they would add lies mostly outside these.
var inUse6 = []netip.Prefix{
	netip.MustParsePrefix("::1/128"), netip.MustParsePrefix("2000::/3"), netip.MustParsePrefix("fc00::/7"), netip.MustParsePrefix("fe80::/10"),
}

// version6 returns the networks whose addresses match as Java spells them: eight groups in lower
// case, without leading zeros or "::". It reports false if they are too many to list.
func version6(w *walker, start []uint32, whole *regexp.Regexp, expr string) ([]netip.Prefix, bool) {
	if whole.MatchString("::1") && !whole.MatchString("0:0:0:0:0:0:0:1") { // plainly meant, although Java never writes it
		networks, ok := walk6(w, start, expr)
		return append(inUse6[:1:1], networks...), ok
	}
	return walk6(w, start, expr)
}

func walk6(w *walker, start []uint32, expr string) ([]netip.Prefix, bool) {
	g := &groupWalker{walker: w, ids: map[string]*state6{}}
	tails := g.groups(g.state(start), 8)
	if len(tails) == 1 && tails[0].bits == 0 {
		return []netip.Prefix{netip.PrefixFrom(netip.IPv6Unspecified(), 0)}, true
	}
	meant := strings.Contains(strings.ReplaceAll(expr, "(?:", ""), ":")
	var networks []netip.Prefix
	for _, t := range tails {
		network := netip.PrefixFrom(netip.AddrFrom16(t.bytes), t.bits)
		if slices.ContainsFunc(inUse6, network.Overlaps) && (meant || t.bytes[0] >= 0xfc) {
			networks = append(networks, network)
		}
	}
	return networks, !g.tooMany || !meant
}

// tail is the end of a network: some bits, from the start of a group.
type tail struct {
	bytes [16]byte
	bits  int
}

// state6 is a state of the regex, with what has been worked out from it.
type state6 struct {
	at    []uint32
	next  [2][17]*state6 // by whether the character is the last, and by its place in alphabet6
	tails map[int][]tail // by the number of groups left
}

const alphabet6 = "0123456789abcdef:"

type groupWalker struct {
	*walker
	ids     map[string]*state6
	worked  int
	tooMany bool
}

func (g *groupWalker) state(at []uint32) *state6 {
	key := fmt.Sprint(at)
	if g.ids[key] == nil {
		g.ids[key] = &state6{at: at, tails: map[int][]tail{}}
		g.tooMany = g.tooMany || len(g.ids) > maxStates
	}
	return g.ids[key]
}

// step feeds one character of alphabet6. End is 1 for the last of an address.
func (g *groupWalker) step(s *state6, character, end int) *state6 {
	if s.next[end][character] == nil {
		s.next[end][character] = g.state(g.feed(s.at, alphabet6[character:character+1], end == 1))
	}
	return s.next[end][character]
}

// groups returns the values of the last few groups that lead from a state to a match.
func (g *groupWalker) groups(s *state6, left int) []tail {
	if tails, known := s.tails[left]; known || len(s.at) == 0 {
		return tails
	}
	if left == 0 {
		if s.tails[0] = nil; slices.ContainsFunc(s.at, func(at uint32) bool { return g.program.Inst[at].Op == syntax.InstMatch }) {
			s.tails[0] = []tail{{}}
		}
		return s.tails[0]
	}
	g.worked++
	g.tooMany = g.tooMany || g.worked > maxStates6
	s.tails[left] = g.block(s, left, 0, 0)
	return s.tails[left]
}

// block is groups for the values of the next group that start with some bits.
func (g *groupWalker) block(s *state6, left, value, bits int) (tails []tail) {
	if g.tooMany {
		return nil
	}
	head := tail{[16]byte{byte(value >> 8), byte(value)}, bits}
	if bits == 16 {
		for _, rest := range g.groups(g.spell(s, value, left), left-1) {
			copy(head.bytes[2:], rest.bytes[:])
			tails = append(tails, tail{head.bytes, 16 + rest.bits})
		}
		return tails
	}
	low, high := g.block(s, left, value, bits+1), g.block(s, left, value|1<<(15-bits), bits+1)
	if len(low) == 1 && len(high) == 1 && low[0].bits == bits+1 && high[0].bits == bits+1 {
		low[0] = head
		return low
	}
	if g.tooMany = g.tooMany || len(low)+len(high) > maxNetworks; g.tooMany {
		return nil
	}
	return append(low, high...)
}

// spell feeds a group's digits, and the colon after any but the last group.
func (g *groupWalker) spell(s *state6, value, left int) *state6 {
	for shift := 12; shift > 0; shift -= 4 {
		if value>>shift != 0 {
			s = g.step(s, value>>shift&15, 0)
		}
	}
	if left == 1 {
		return g.step(s, value&15, 1)
	}
	return g.step(g.step(s, value&15, 0), 16, 0)
}
