package pattern

import "strings"

// stepsPerCheck is how much work, roughly in bytes looked at, comes between two checks.
const stepsPerCheck = 4096

// Span is a piece of the text. For a position capture, End is -1.
type Span struct{ Start, End int }

// Matcher searches one text, by backtracking.
type Matcher struct {
	// Whole and Captures are those of the latest match.
	Whole    Span
	Captures []Span

	pattern *Pattern
	text    string
	check   func()
	steps   int
}

// Matcher starts work on a text. It calls check every few microseconds, which may panic to end a search.
func (p *Pattern) Matcher(text string, check func()) *Matcher {
	return &Matcher{Captures: make([]Span, p.captures), pattern: p, text: text, check: check}
}

// Find looks for the first match at or after from.
func (m *Matcher) Find(from int) bool {
	for ; from <= len(m.text); from++ {
		if m.Whole.Start = from; m.match(m.pattern.items, from) {
			return true
		} else if m.pattern.Anchored {
			break
		}
	}
	return false
}

// Spend counts work towards the next check.
func (m *Matcher) Spend(steps int) {
	if m.steps += steps; m.steps >= stepsPerCheck {
		m.steps = 0
		m.check()
	}
}

// match needs no undoing of captures: with no alternatives in a pattern, a match writes them all.
func (m *Matcher) match(items []item, at int) bool {
	m.Spend(1)
	for i := range items {
		m.Spend(1)
		it, rest := &items[i], items[i+1:]
		switch it.kind {
		case optional:
			if m.fits(it, at) && m.match(rest, at+1) {
				return true
			}
		case greedy:
			end := at
			for ; m.fits(it, end); end++ {
				m.Spend(1)
			}
			for ; end > at; end-- {
				if m.match(rest, end) {
					return true
				}
			}
		case lazy:
			for ; m.fits(it, at); at++ {
				if m.match(rest, at) {
					return true
				}
			}
		default:
			if at = m.step(it, at); at < 0 {
				return false
			}
		}
	}
	m.Whole.End = at
	return true
}

func (m *Matcher) fits(it *item, at int) bool { return at < len(m.text) && it.set.has(m.text[at]) }

// step passes an item that leaves no choice. It returns the next position, or -1.
func (m *Matcher) step(it *item, at int) int {
	passed := true
	switch it.kind {
	case one:
		passed, at = m.fits(it, at), at+1
	case opening, position:
		m.Captures[it.a] = Span{at, -1}
	case closing:
		m.Captures[it.a].End = at
	case atEnd:
		passed = at == len(m.text)
	case frontier:
		passed = !it.set.has(m.byteAt(at-1)) && it.set.has(m.byteAt(at))
	case repeated:
		earlier := m.Captures[it.a]
		passed = earlier.End >= 0 && strings.HasPrefix(m.text[at:], m.text[earlier.Start:earlier.End])
		m.Spend(max(earlier.End-earlier.Start, 0) / 16)
		at += earlier.End - earlier.Start
	case balanced:
		return m.balance(it.a, it.b, at)
	}
	if !passed {
		return -1
	}
	return at
}

// byteAt is zero outside the text, as %f has it.
func (m *Matcher) byteAt(at int) byte {
	if at < 0 || at >= len(m.text) {
		return 0
	}
	return m.text[at]
}

func (m *Matcher) balance(opener, closer byte, at int) int {
	if at == len(m.text) || m.text[at] != opener {
		return -1
	}
	for depth, end := 1, at+1; end < len(m.text); end++ {
		switch m.Spend(1); m.text[end] {
		case closer:
			if depth--; depth == 0 {
				return end + 1
			}
		case opener:
			depth++
		}
	}
	return -1
}
