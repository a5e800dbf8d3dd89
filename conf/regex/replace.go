package regex

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dlclark/regexp2"
)

// Replacer replaces every match of an expression, as Java's replaceAll does.
type Replacer struct {
	parts     []part
	tail      *tailMatcher // set instead of an engine when the expression is simple enough
	linear    *regexp.Regexp
	backtrack *regexp2.Regexp
}

// part is text followed by a group's content. Group -1 is none.
type part struct {
	text  string
	group int
}

// Replacer prepares a replacement in Java's syntax: $1 and ${name} are groups, and a backslash
// quotes the next character. Spring's $\{name} is a group too. The replacement's own text goes
// through escape, which fits it for the place where the result goes.
func (re *Regexp) Replacer(replacement string, escape func(string) string) (*Replacer, error) {
	parts, err := re.parseReplacement(strings.ReplaceAll(replacement, `$\`, "$"))
	if err != nil {
		return nil, err
	}
	for i := range parts {
		parts[i].text = escape(parts[i].text)
	}
	r := &Replacer{parts: parts}
	if !re.backtracks {
		r.tail = newTailMatcher(re.source)
	}
	if r.tail == nil {
		r.linear, r.backtrack, err = re.compile(re.source)
	}
	return r, err
}

func (re *Regexp) parseReplacement(rest string) (parts []part, err error) {
	var text strings.Builder
	for rest != "" {
		switch {
		case rest[0] == '$':
			var group int
			if group, rest, err = re.parseReference(rest[1:]); err != nil {
				return nil, err
			}
			parts = append(parts, part{text.String(), group})
			text.Reset()
			continue
		case rest[0] == '\\' && len(rest) > 1:
			rest = rest[1:]
		}
		text.WriteByte(rest[0])
		rest = rest[1:]
	}
	return append(parts, part{text.String(), -1}), nil
}

func (re *Regexp) parseReference(text string) (group int, rest string, err error) {
	var name string
	if inner, ok := strings.CutPrefix(text, "{"); ok {
		if name, rest, ok = strings.Cut(inner, "}"); !ok {
			name = ""
		}
	} else if digits := len(text) - len(strings.TrimLeft(text, "0123456789")); digits > 0 {
		// As in Java, a further digit counts only while there is such a group.
		for n, _ := strconv.Atoi(text[:digits]); digits > 1 && n > re.Groups(); n, _ = strconv.Atoi(text[:digits]) {
			digits--
		}
		name, rest = text[:digits], text[digits:]
	}
	if name == "" {
		return 0, "", errors.New(`a $ must start $1 or ${name}; write \$ for the character itself`)
	}
	if group, err = strconv.Atoi(name); err == nil && 0 <= group && group <= re.Groups() {
		return group, rest, nil
	}
	if group = slices.Index(re.names, name) + 1; group == 0 {
		return 0, "", fmt.Errorf("the regex has no group %s", name)
	}
	return group, rest, nil
}

// Append appends text to dst, with every match replaced.
func (r *Replacer) Append(dst, text []byte) ([]byte, error) {
	var matches [][]int
	switch {
	case r.tail != nil:
		var spans tailSpans
		if !r.tail.match(text, &spans) {
			return append(dst, text...), nil
		}
		return r.expand(append(dst, text[:spans[0]]...), text, spans[:]), nil
	case r.linear != nil:
		matches = r.linear.FindAllSubmatchIndex(text, -1)
	default:
		var err error
		if matches, err = backtrackAll(r.backtrack, text); err != nil {
			return dst, err
		}
	}
	done := 0
	for _, spans := range matches {
		dst = r.expand(append(dst, text[done:spans[0]]...), text, spans)
		done = spans[1]
	}
	return append(dst, text[done:]...), nil
}

func (r *Replacer) expand(dst, text []byte, spans []int) []byte {
	for _, p := range r.parts {
		dst = append(dst, p.text...)
		if p.group >= 0 && spans[2*p.group] >= 0 {
			dst = append(dst, text[spans[2*p.group]:spans[2*p.group+1]]...)
		}
	}
	return dst
}
