package regex

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// translation is an expression in the syntax that both engines share. Its groups have lost their
// names, because the backtracking engine would number named groups last, unlike Java.
type translation struct {
	source     string
	names      []string // of groups 1, 2, ...; empty for an unnamed one
	backtracks bool
}

// javaClasses are the character classes that only Java knows by these names, as the inside of [].
var javaClasses = map[string]string{
	`\p{Lower}`: `a-z`, `\p{Upper}`: `A-Z`, `\p{Alpha}`: `a-zA-Z`, `\p{Digit}`: `0-9`, `\p{Alnum}`: `a-zA-Z0-9`,
	`\p{XDigit}`: `0-9a-fA-F`, `\p{ASCII}`: `\x00-\x7f`, `\p{Blank}`: ` \t`, `\p{Space}`: ` \t-\r`, `\p{Cntrl}`: `\x00-\x1f\x7f`,
	`\p{Graph}`: `!-~`, `\p{Print}`: ` -~`, `\p{Punct}`: `\x21-\x2f\x3a-\x40\x5b-\x60\x7b-\x7e`, `\h`: ` \t\xa0`,
}

var (
	groupOpening = regexp.MustCompile(`^\((?:\?P?<(\w+)>|\?(?:<?[=!]|>)|\?)?`)
	possessive   = regexp.MustCompile(`^(?:[*+?]|\{\d+(?:,\d*)?\})\+`)
	errBackslash = errors.New("it ends in a backslash")
	escape       = regexp.MustCompile(`(?s)^\\(?:Q.*?(?:\\E|$)|[pP]\{\w*\}|k<\w+>|u[0-9a-fA-F]{4}|x[0-9a-fA-F]{2}|x\{\w*\}|[pP][A-Z]|0[0-7]{1,2}|.)`)
)

func translate(expr string) (t translation, err error) {
	var out []byte
	var open []int // where in out each open group starts
	atom := 0      // where the thing starts that a quantifier would repeat
	for i := 0; i < len(expr) && err == nil; {
		_, size := utf8.DecodeRuneInString(expr[i:])
		token, start := expr[i:i+size], len(out)
		written := token
		switch repeat := possessive.FindString(expr[i:]); {
		case repeat != "":
			token, written, start, t.backtracks = repeat, repeat[:len(repeat)-1]+")", atom, true
			out = slices.Insert(out, atom, []byte("(?>")...)
		case token == `\`:
			if token = escape.FindString(expr[i:]); token == "" {
				return t, errBackslash
			}
			written, err = t.escape(token, false)
		case token == "[":
			token, written, err = t.class(expr[i:], 0)
		case token == "(":
			open = append(open, start)
			token, written, err = t.group(expr[i:])
		case token == ")":
			if len(open) == 0 {
				return t, errors.New("unexpected )")
			}
			start, open = open[len(open)-1], open[:len(open)-1]
		}
		out, atom = append(out, written...), start
		i += len(token)
	}
	t.source = string(out)
	return t, err
}

func (t *translation) group(rest string) (token, written string, err error) {
	match := groupOpening.FindStringSubmatch(rest)
	token, name := match[0], match[1]
	switch {
	case name != "" && slices.Contains(t.names, name):
		return token, "", fmt.Errorf("two groups are named %s", name)
	case name != "" || token == "(":
		t.names = append(t.names, name)
		return token, "(", nil
	case token != "(?":
		t.backtracks = true
	case strings.HasPrefix(rest, "(?<") || strings.HasPrefix(rest, "(?'") || strings.HasPrefix(rest, "(?P"):
		return token, "", errors.New("a group's name has only letters, digits and _, as in (?<rest>.*)")
	}
	return token, token, nil
}

func (t *translation) escape(token string, inClass bool) (string, error) {
	if class, ok := javaClasses[token]; ok {
		if inClass {
			return class, nil
		}
		return "[" + class + "]", nil
	}
	switch kind := token[1]; {
	case kind == 'Q':
		return regexp.QuoteMeta(strings.TrimSuffix(token[2:], `\E`)), nil
	case kind == 'u' && len(token) > 2:
		return `\x{` + token[2:] + `}`, nil
	case kind == 'k' && len(token) > 2:
		number := slices.Index(t.names, token[3:len(token)-1]) + 1
		if number == 0 {
			return "", fmt.Errorf("%s names no earlier group", token)
		}
		t.backtracks = true
		return fmt.Sprintf(`(?:\%d)`, number), nil
	case kind == 'Z', kind == 'G', '1' <= kind && kind <= '9':
		t.backtracks = true
	}
	return token, nil
}
