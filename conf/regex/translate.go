package regex

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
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
	escape       = regexp.MustCompile(`(?s)^\\(?:Q.*?(?:\\E|$)|[pP]\{\w*\}|k<\w+>|u[0-9a-fA-F]{4}|.)`)
)

func translate(expr string) (t translation, err error) {
	var out strings.Builder
	depth, classStart := 0, -1
	for i := 0; i < len(expr) && err == nil; {
		token := expr[i : i+1]
		written := token
		switch inClass := classStart >= 0; {
		case token == `\`:
			if token = escape.FindString(expr[i:]); token == "" {
				return t, errors.New("it ends in a backslash")
			}
			written, err = t.escape(token, inClass)
		case inClass && (token == "[" || strings.HasPrefix(expr[i:], "&&")):
			err = errors.New(`nested and intersected character classes are not supported; list the characters, and write \[ for a bracket`)
		case inClass:
			if token == "]" && strings.TrimPrefix(expr[classStart:i], "^") != "" {
				classStart = -1
			}
		case token == "[":
			classStart = i + 1
		case token == "(":
			depth++
			token, written, err = t.group(expr[i:])
		case token == ")":
			if depth--; depth < 0 {
				err = errors.New("unexpected )")
			}
		case strings.ContainsAny(token, "*+?") && strings.HasPrefix(expr[i+1:], "+"):
			err = errors.New("possessive quantifiers are not supported; write (?>x*) for x*+")
		}
		out.WriteString(written)
		i += len(token)
	}
	if err == nil && classStart >= 0 {
		err = errors.New("missing closing ]")
	}
	t.source = out.String()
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
