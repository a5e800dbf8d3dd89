// Package pattern matches the patterns of Lua 5.1. Unlike the interpreter's matcher, it can be interrupted.
package pattern

import (
	"errors"
	"strings"
)

// MaxLength is the size of the longest pattern. It also bounds the depth of the matcher's recursion.
const MaxLength = 64 << 10

const maxCaptures = 32

type kind uint8

const (
	one      kind = iota // a byte of the set
	optional             // ?
	greedy               // *
	lazy                 // -
	opening
	closing
	position // ()
	repeated // %1
	balanced // %b
	frontier // %f
	atEnd
)

type item struct {
	kind kind
	a, b byte // a capture's number, or the pair of %b
	set  byteSet
}

type byteSet [4]uint64

func (s *byteSet) has(c byte) bool { return s[c>>6]>>(c&63)&1 != 0 }

func (s *byteSet) add(first, last byte) {
	for c := int(first); c <= int(last); c++ {
		s[c>>6] |= 1 << (c & 63)
	}
}

func (s byteSet) inverse() byteSet { return byteSet{^s[0], ^s[1], ^s[2], ^s[3]} }

// escapes has the set that each byte stands for after a %.
var escapes = func() (sets [256]byteSet) {
	for c := range sets {
		sets[c].add(byte(c), byte(c))
	}
	for letter, ranges := range map[byte]string{
		'a': "azAZ", 'c': "\x00\x1f\x7f\x7f", 'd': "09", 'l': "az", 'p': "!/:@[`{~", 's': "\t\r  ", 'u': "AZ", 'w': "azAZ09", 'x': "09afAF", 'z': "\x00\x00",
	} {
		var class byteSet
		for i := 0; i < len(ranges); i += 2 {
			class.add(ranges[i], ranges[i+1])
		}
		sets[letter], sets[letter-'a'+'A'] = class, class.inverse()
	}
	return sets
}()

// Pattern is a compiled pattern.
type Pattern struct {
	items    []item
	captures int
	// Anchored is true of a pattern that matches only where the search starts.
	Anchored bool
}

// Compile reads a pattern.
func Compile(text string) (*Pattern, error) {
	if len(text) > MaxLength {
		return nil, errors.New("a pattern can have at most 64 KB")
	}
	c := compiler{Pattern: Pattern{items: make([]item, 0, min(len(text), 16))}}
	c.rest, c.Anchored = strings.CutPrefix(text, "^")
	for c.rest != "" && c.problem == "" {
		c.next()
	}
	if len(c.open) > 0 && c.problem == "" {
		c.problem = "a ( has no )"
	}
	if c.problem != "" {
		return nil, errors.New("malformed pattern: " + c.problem)
	}
	return &c.Pattern, nil
}

type compiler struct {
	Pattern
	rest    string
	open    []byte // the captures that have yet to close
	problem string
}

func (c *compiler) skip(prefix string) (found bool) {
	c.rest, found = strings.CutPrefix(c.rest, prefix)
	return found
}

// take returns the next byte, and notes the problem if there is none.
func (c *compiler) take(problem string) (next byte) {
	if c.rest == "" {
		c.problem = problem
		return 0
	}
	next, c.rest = c.rest[0], c.rest[1:]
	return next
}

func (c *compiler) next() {
	var it item
	switch {
	case c.skip("()"):
		it = item{kind: position, a: c.newCapture()}
	case c.skip("("):
		it = item{kind: opening, a: c.newCapture()}
		c.open = append(c.open, it.a)
	case c.skip(")"):
		if len(c.open) == 0 {
			c.problem = "a ) has no ("
			return
		}
		it, c.open = item{kind: closing, a: c.open[len(c.open)-1]}, c.open[:len(c.open)-1]
	case c.rest == "$":
		it.kind, c.rest = atEnd, ""
	case c.skip("%b"):
		const problem = "%b needs two characters"
		it = item{kind: balanced, a: c.take(problem), b: c.take(problem)}
	case c.skip("%f"):
		if !c.skip("[") {
			c.problem = "%f needs a [set]"
			return
		}
		it = item{kind: frontier, set: c.bracket()}
	case len(c.rest) > 1 && c.rest[0] == '%' && escapes['d'].has(c.rest[1]):
		it, c.rest = item{kind: repeated, a: c.rest[1] - '1'}, c.rest[2:]
		if int(it.a) >= c.captures || strings.IndexByte(string(c.open), it.a) >= 0 {
			c.problem = "it refers to a capture that is not complete"
		}
	default:
		it = c.single()
	}
	c.items = append(c.items, it)
}

func (c *compiler) newCapture() byte {
	if c.captures++; c.captures > maxCaptures {
		c.problem = "it has more than 32 captures"
	}
	return byte(c.captures - 1)
}

// single reads a class and its quantifier.
func (c *compiler) single() (it item) {
	switch first := c.take(""); first {
	case '.':
		it.set = it.set.inverse()
	case '%':
		it.set = escapes[c.take("it ends with %")]
	case '[':
		it.set = c.bracket()
	default:
		it.set.add(first, first)
	}
	switch {
	case c.skip("?"):
		it.kind = optional
	case c.skip("-"):
		it.kind = lazy
	case c.skip("*"):
		it.kind = greedy
	case c.skip("+"):
		c.items, it.kind = append(c.items, it), greedy
	}
	return it
}

// bracket reads a set after its [. A ] that comes first is a member.
func (c *compiler) bracket() (set byteSet) {
	const problem = "a [ has no ]"
	inverted := c.skip("^")
	for first := true; c.problem == "" && (first || !c.skip("]")); first = false {
		switch member := c.take(problem); {
		case member == '%':
			for i, bits := range escapes[c.take(problem)] {
				set[i] |= bits
			}
		case !strings.HasPrefix(c.rest, "-]") && c.skip("-"):
			set.add(member, c.take(problem))
		default:
			set.add(member, member)
		}
	}
	if inverted {
		return set.inverse()
	}
	return set
}
