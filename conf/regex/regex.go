// Package regex runs regular expressions as Spring's routes write them, in Java's syntax.
//
// They run on Go's engine, in time linear in the input. Those with lookaround, backreferences, atomic
// groups or possessive quantifiers run on a backtracking engine, which gives up after TimeLimit.
package regex

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"time"

	"github.com/dlclark/regexp2"
)

// TimeLimit is how long the backtracking engine may work on one input. Its clock ticks every
// 100 ms, so it can take two ticks more.
const TimeLimit = 100 * time.Millisecond

const maxLength = 16 << 10

// ErrTooSlow means that the backtracking engine gave up.
var ErrTooSlow = errors.New("a regular expression took too long")

// Regexp is a compiled expression. It is safe for concurrent use.
type Regexp struct {
	translation
	linear    *regexp.Regexp  // anchored at both ends
	backtrack *regexp2.Regexp // likewise; set instead of linear
}

// Compile reads an expression.
func Compile(expr string) (*Regexp, error) {
	if len(expr) > maxLength {
		return nil, fmt.Errorf("the regex is longer than %d KB", maxLength>>10)
	}
	t, err := translate(expr)
	re := &Regexp{translation: t}
	if err == nil {
		re.linear, re.backtrack, err = t.compile(`\A(?:` + t.source + `)\z`)
	}
	if syntaxErr, ok := errors.AsType[*syntax.Error](err); ok {
		err = errors.New(syntaxErr.Code.String())
	}
	if err != nil {
		return nil, fmt.Errorf("bad regex `%s`: %w", expr, err)
	}
	return re, nil
}

func (t translation) compile(source string) (*regexp.Regexp, *regexp2.Regexp, error) {
	if !t.backtracks {
		linear, err := regexp.Compile(source)
		return linear, nil, err
	}
	backtrack, err := regexp2.Compile(source, regexp2.RE2)
	if err == nil {
		backtrack.MatchTimeout = TimeLimit
	}
	return nil, backtrack, err
}

// Groups is the number of capturing groups.
func (re *Regexp) Groups() int { return len(re.names) }

// Match reports whether the expression matches all of text.
func (re *Regexp) Match(text []byte) (bool, error) {
	if re.linear != nil {
		return re.linear.Match(text), nil
	}
	matched, err := re.backtrack.MatchString(string(text))
	if err != nil {
		return false, ErrTooSlow
	}
	return matched, nil
}

// Submatch is Match with offsets: a start and an end for the whole and for each group, or nil.
func (re *Regexp) Submatch(text []byte) ([]int, error) {
	if re.linear != nil {
		return re.linear.FindSubmatchIndex(text), nil
	}
	matches, err := backtrackAll(re.backtrack, text)
	if len(matches) == 0 {
		return nil, err
	}
	return matches[0], err
}

// backtrackAll gives what regexp's FindAllSubmatchIndex would.
func backtrackAll(re *regexp2.Regexp, text []byte) (matches [][]int, err error) {
	var offsets []int // the engine counts characters
	for offset := range string(text) {
		offsets = append(offsets, offset)
	}
	offsets = append(offsets, len(text))

	start := time.Now()
	match, err := re.FindStringMatch(string(text))
	for ; match != nil && err == nil; match, err = re.FindNextMatch(match) {
		if time.Since(start) > TimeLimit {
			return nil, ErrTooSlow
		}
		var spans []int
		for _, group := range match.Groups() {
			if len(group.Captures) == 0 {
				spans = append(spans, -1, -1)
			} else {
				spans = append(spans, offsets[group.Index], offsets[group.Index+group.Length])
			}
		}
		matches = append(matches, spans)
	}
	if err != nil {
		return nil, ErrTooSlow
	}
	return matches, nil
}
