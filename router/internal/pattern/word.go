package pattern

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"sluice/conf/regex"
)

type kind uint8

const (
	literal   kind = iota // text
	glob                  // text, ?, * and {name}
	withRegex             // has a {name:regex}
	anyWords              // ** or {*name}
)

// word matches one segment or label, except that anyWords matches any number of them.
type word struct {
	kind   kind
	whole  bool // it is one variable and nothing else
	text   string
	tokens []token
	regexp *regex.Regexp
	names  []string
}

// token is text, one character, or a run of any.
type token struct {
	text     string
	one, run bool
	variable int // 1 for the word's first, 0 for none
}

func parseWord(text string, fold bool) (word, error) {
	w := word{text: text}
	switch {
	case text == "**":
		w.kind = anyWords
		return w, nil
	case strings.HasPrefix(text, "{*") && variableLength(text) == len(text):
		w.kind = anyWords
		err := w.addName(text[2 : len(text)-1])
		return w, err
	case !strings.ContainsAny(text, "?*{"):
		if fold {
			w.text = strings.ToLower(text)
		}
		return w, nil
	}
	w.kind, w.whole = glob, text[0] == '{' && variableLength(text) == len(text)
	var expr strings.Builder
	if fold {
		expr.WriteString("(?i)")
	}
	for text != "" {
		length, source, err := w.addToken(text, fold)
		if err != nil {
			return w, err
		}
		expr.WriteString(source)
		text = text[length:]
	}
	if w.kind != withRegex {
		return w, nil
	}
	var err error
	if w.regexp, err = regex.Compile(expr.String()); err == nil && w.regexp.Groups() != len(w.names) {
		err = errors.New("a variable's regex cannot have a capturing group; write (?:...)")
	}
	return w, err
}

// addToken reads the token that text starts with, and returns its length and its form as a regex.
func (w *word) addToken(text string, fold bool) (length int, source string, err error) {
	switch text[0] {
	case '?':
		w.tokens = append(w.tokens, token{one: true})
		return 1, "(?s:.)", nil
	case '*':
		w.tokens = append(w.tokens, token{run: true})
		return 1, "(?s:.*)", nil
	case '{':
		length = variableLength(text)
		name, expr, hasRegex := strings.Cut(text[1:length-1], ":")
		if err = w.addName(name); err != nil {
			return 0, "", err
		}
		w.tokens = append(w.tokens, token{run: true, variable: len(w.names)})
		if !hasRegex {
			return length, "((?s:.*))", nil
		}
		w.kind = withRegex
		_, err = regex.Compile(expr) // alone, so that it cannot close the group around it
		return length, "(" + expr + ")", err
	}
	if length = strings.IndexAny(text, "?*{"); length < 0 {
		length = len(text)
	}
	if text = text[:length]; fold {
		text = strings.ToLower(text)
	}
	w.tokens = append(w.tokens, token{text: text})
	return length, regexp.QuoteMeta(text), nil
}

func (w *word) addName(name string) error {
	if strings.HasPrefix(name, "*") {
		return fmt.Errorf("{%s} must stand alone between separators", name)
	}
	if !validName(name) {
		return fmt.Errorf("%q is not a variable name; use letters, digits, _ and -, and start with a letter", name)
	}
	w.names = append(w.names, name)
	return nil
}

func (m *Matcher) matchWord(w *word, input []byte) bool {
	switch {
	case w.kind == literal:
		return w.text == string(input)
	case w.kind == withRegex:
		matched, err := w.regexp.Match(input)
		m.fail(err)
		return matched
	case w.whole:
		return len(input) > 0
	}
	return m.matchGlob(w, input)
}

func (m *Matcher) fail(err error) {
	if err != nil {
		m.Err = err
	}
}

// submatch returns a start and an end for each variable of a word that is known to match.
func (m *Matcher) submatch(w *word, input []byte) []int {
	if w.kind == glob {
		m.matchGlob(w, input)
		return m.spans
	}
	spans, err := w.regexp.Submatch(input)
	m.fail(err)
	return spans[min(2, len(spans)):]
}

// matchGlob works from the right and lets each run take as little as it can. So the runs further
// left get the most, as they would in a regex: {name}.{ext} cuts a.tar.gz at its last dot.
func (m *Matcher) matchGlob(w *word, input []byte) bool {
	m.spans = slices.Grow(m.spans[:0], 2*len(w.names))[:2*len(w.names)]
	at, end, run, runStart := len(w.tokens)-1, len(input), -1, 0
	for at >= 0 || end > 0 {
		var t token
		if at >= 0 {
			t = w.tokens[at]
		}
		switch {
		case t.run:
			if t.variable > 0 {
				m.spans[2*t.variable-2], m.spans[2*t.variable-1] = end, end
			}
			run, runStart, at = at, end, at-1
		case t.one && end > 0:
			end, at = end-lastRuneLength(input[:end]), at-1
		case t.text != "" && bytes.HasSuffix(input[:end], []byte(t.text)):
			end, at = end-len(t.text), at-1
		case run >= 0 && runStart > 0:
			runStart -= lastRuneLength(input[:runStart])
			if variable := w.tokens[run].variable; variable > 0 {
				m.spans[2*variable-2] = runStart
			}
			end, at = runStart, run-1
		default:
			return false
		}
	}
	return true
}

func lastRuneLength(text []byte) int {
	_, length := utf8.DecodeLastRune(text)
	return length
}
