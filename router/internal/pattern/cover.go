package pattern

import (
	"slices"
	"strings"
)

// Covers reports whether p takes every input that q takes. It may miss that it does, but is never
// wrong when it says so.
func (p *Pattern) Covers(q *Pattern) bool {
	var m Matcher
	// As in Match, with q's words for the input. Only a ** can take a **.
	at, in, open, resume := 0, 0, -1, 0
	for at < len(p.words) || in < len(q.words) {
		switch {
		case at < len(p.words) && p.words[at].kind == anyWords:
			at, open, resume = at+1, at, in
		case at < len(p.words) && in < len(q.words) && m.coversWord(&p.words[at], &q.words[in]):
			at, in = at+1, in+1
		case open >= 0 && resume < len(q.words):
			resume++
			at, in = open+1, resume
		default:
			return false
		}
	}
	return m.Err == nil
}

func (m *Matcher) coversWord(w, other *word) bool {
	switch {
	case other.kind == anyWords:
		return false
	case other.kind == literal:
		return m.matchWord(w, []byte(other.text))
	case w.kind != literal && w.nameless() == other.nameless():
		return true
	case w.kind != glob || slices.ContainsFunc(w.tokens, func(t token) bool { return t.one }):
		return false
	}
	// A byte that no text of w holds stands for each wildcard, so only a run of w can take it.
	return m.matchGlob(w, []byte(other.spell(func(token) string { return "\x00" })))
}

// nameless is the word's text without the names of its variables.
func (w *word) nameless() string {
	text := w.text
	for _, name := range w.names {
		text = strings.Replace(text, "{"+name, "{", 1)
	}
	return text
}

func (w *word) spell(wildcard func(token) string) string {
	var text strings.Builder
	for _, t := range w.tokens {
		if text.WriteString(t.text); t.text == "" {
			text.WriteString(wildcard(t))
		}
	}
	return text.String()
}

// Sample returns words that the pattern is likely to take. Fit makes a text for a regex.
func (p *Pattern) Sample(fit func(expr string) string) (words []string) {
	for i := range p.words {
		switch w := &p.words[i]; w.kind {
		case literal:
			words = append(words, w.text)
		case anyWords:
			words = append(words, "x")
		default:
			words = append(words, w.spell(func(t token) string {
				if expr := w.regexOf(t); expr != "" {
					return fit(expr)
				}
				return "x"
			}))
		}
	}
	return words
}

func (w *word) regexOf(t token) string {
	if t.variable == 0 {
		return ""
	}
	opening := "{" + w.names[t.variable-1] + ":"
	start := strings.Index(w.text, opening)
	if start < 0 {
		return ""
	}
	return w.text[start+len(opening) : start+variableLength(w.text[start:])-1]
}
