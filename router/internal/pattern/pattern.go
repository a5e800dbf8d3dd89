// Package pattern matches Ant-style patterns against the words of a path or a host name, and
// indexes many of them.
package pattern

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// maxWords is the most segments or labels in a pattern.
const maxWords = 128

// Pattern is a sequence of words to match.
type Pattern struct {
	words     []word
	Variables []string
}

// Capture is a variable's value. It came from the words From up to To; Whole says that it is all
// of them. A {*rest} has no Value: the caller joins the words.
type Capture struct {
	Name     string
	Value    []byte
	From, To int
	Whole    bool
	Rest     bool
}

// Parse reads a pattern whose words are divided by separator. Empty words are dropped. With fold,
// it matches input that was put in lower case.
func Parse(text string, separator byte, fold bool) (*Pattern, error) {
	pieces, err := Split(text, separator)
	if err != nil {
		return nil, err
	}
	p := &Pattern{}
	for _, piece := range pieces {
		if piece == "" {
			continue
		}
		w, err := parseWord(piece, fold)
		if err != nil {
			return nil, err
		}
		for _, name := range w.names {
			if slices.Contains(p.Variables, name) {
				return nil, fmt.Errorf("it captures {%s} twice", name)
			}
			p.Variables = append(p.Variables, name)
		}
		p.words = append(p.words, w)
	}
	if len(p.words) > maxWords {
		return nil, fmt.Errorf("it has more than %d parts", maxWords)
	}
	return p, nil
}

// Split cuts text at each separator that is outside braces.
func Split(text string, separator byte) (pieces []string, err error) {
	start := 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '{':
			length := variableLength(text[i:])
			if length < 0 {
				return nil, errors.New("a { has no closing }; a pattern with a comma needs the full form, { name = ..., args = { patterns = [...] } }")
			}
			i += length - 1
		case '}':
			return nil, errors.New("a } has no opening {")
		case separator:
			pieces, start = append(pieces, text[start:i]), i+1
		}
	}
	return append(pieces, text[start:]), nil
}

// variableLength measures the {...} that text starts with, or returns -1.
func variableLength(text string) int {
	depth := 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '{':
			depth++
		case '}':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
	return -1
}

// EndsOpen reports whether the last word is ** or {*rest}.
func (p *Pattern) EndsOpen() bool {
	return len(p.words) > 0 && p.words[len(p.words)-1].kind == anyWords
}

// WithoutFinalStar returns the pattern up to a last word that is a lone *, or nil.
func (p *Pattern) WithoutFinalStar() *Pattern {
	last := len(p.words) - 1
	if last < 0 || p.words[last].text != "*" {
		return nil
	}
	return &Pattern{words: p.words[:last], Variables: p.Variables}
}

// Matcher holds the state of matching, to be used again and again.
type Matcher struct {
	Captures []Capture
	// Err is set when a regex gave up. The match then counts as failed.
	Err error

	starts []int // for each of the pattern's words, the first input word that it took
	spans  []int
}

// Match reports whether the pattern takes all of the input, and then appends to Captures.
func (m *Matcher) Match(p *Pattern, input [][]byte) bool {
	m.starts = slices.Grow(m.starts[:0], len(p.words)+1)[:len(p.words)+1]
	// On a mismatch only the latest ** needs to take one more word, so the work is at most
	// the product of the two lengths.
	at, in, open, resume := 0, 0, -1, 0
	for at < len(p.words) || in < len(input) {
		switch {
		case at < len(p.words) && p.words[at].kind == anyWords:
			m.starts[at], open, resume = in, at, in
			if at++; at == len(p.words) {
				in = len(input)
			}
		case at < len(p.words) && in < len(input) && m.matchWord(&p.words[at], input[in]):
			m.starts[at] = in
			at, in = at+1, in+1
		case open >= 0 && resume < len(input) && m.Err == nil:
			resume++
			at, in = open+1, resume
		default:
			return false
		}
	}
	m.starts[len(p.words)] = len(input)
	if len(p.Variables) > 0 {
		for i := range p.words {
			m.capture(&p.words[i], input, m.starts[i], m.starts[i+1])
		}
	}
	return m.Err == nil
}

func (m *Matcher) capture(w *word, input [][]byte, from, to int) {
	switch {
	case len(w.names) == 0:
	case w.kind == anyWords:
		m.Captures = append(m.Captures, Capture{Name: w.names[0], From: from, To: to, Whole: true, Rest: true})
	case w.whole:
		m.Captures = append(m.Captures, Capture{Name: w.names[0], Value: input[from], From: from, To: to, Whole: true})
	default:
		spans := m.submatch(w, input[from])
		for i := range len(spans) / 2 {
			m.Captures = append(m.Captures, Capture{Name: w.names[i], Value: input[from][spans[2*i]:spans[2*i+1]], From: from, To: to})
		}
	}
}

func validName(name string) bool {
	return name != "" && !strings.ContainsAny(name, "{}*?:/. \t\\") && (name[0] < '0' || name[0] > '9') && name[0] != '-'
}
