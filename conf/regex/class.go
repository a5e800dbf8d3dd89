package regex

import (
	"errors"
	"fmt"
	"regexp/syntax"
	"strings"
	"unicode"
)

const (
	maxClassDepth  = 16
	maxClassLength = 64 << 10 // of a class whose characters are listed
	allCharacters  = `\x00-\x{10ffff}`
)

// class translates the [...] that rest starts with. Neither engine knows Java's nested and
// intersected classes, so their characters are worked out here.
func (t *translation) class(rest string, depth int) (token, written string, err error) {
	if depth > maxClassDepth {
		return "", "", fmt.Errorf("character classes nest deeper than %d levels", maxClassDepth)
	}
	first := len(rest) - len(strings.TrimPrefix(rest[1:], "^"))
	var plain, nested, excluded string // of the present operand of &&; and what the earlier ones rule out
	compound := false
	for i := first; i < len(rest) && err == nil; i += len(token) {
		switch token = rest[i : i+1]; {
		case token == `\`:
			if token = escape.FindString(rest[i:]); token == "" {
				return "", "", errBackslash
			}
			written, err = t.escape(token, true)
			plain += written
		case token == "[":
			if token, written, err = t.class(rest[i:], depth+1); err == nil {
				written, err = characters(written)
			}
			nested, compound = nested+written, true
		case token == "]" && i > first && !compound:
			return rest[:i+1], rest[:first] + plain + "]", nil
		case token == "]" && i > first:
			if written, err = outside(plain, nested); err == nil {
				written, err = intersection(excluded+written, first == 2)
			}
			return rest[:i+1], written, err
		case strings.HasPrefix(rest[i:], "&&"):
			written, err = outside(plain, nested)
			token, plain, nested, excluded, compound = "&&", "", "", excluded+written, true
		default:
			plain += token
		}
		if len(nested)+len(excluded) > maxClassLength {
			err = errors.New("a character class is too large")
		}
	}
	if err == nil {
		err = errors.New("missing closing ]")
	}
	return "", "", err
}

// outside lists the characters that an operand of && lacks. An empty operand lacks none.
func outside(plain, nested string) (listed string, err error) {
	if plain != "" {
		if strings.HasPrefix(plain, "^") {
			plain = `\` + plain
		}
		listed, err = characters("[" + plain + "]")
	}
	if err != nil || listed+nested == "" {
		return "", err
	}
	return characters("[^" + listed + nested + "]")
}

// intersection returns the class of all characters but the excluded ones, or its opposite.
func intersection(excluded string, negated bool) (string, error) {
	switch {
	case excluded == "" && negated:
		return "[^" + allCharacters + "]", nil
	case excluded == "":
		return "[" + allCharacters + "]", nil
	case negated:
		return "[" + excluded + "]", nil
	}
	kept, err := characters("[^" + excluded + "]")
	if kept == "" {
		kept = "^" + allCharacters
	}
	return "[" + kept + "]", err
}

// characters lists the ranges of a plain class, as the inside of [].
func characters(class string) (string, error) {
	re, err := syntax.Parse(class, syntax.Perl)
	if err != nil {
		return "", err
	}
	var ranges []rune
	switch re.Op {
	case syntax.OpAnyChar:
		return allCharacters, nil
	case syntax.OpAnyCharNotNL:
		ranges = []rune{0, '\n' - 1, '\n' + 1, unicode.MaxRune}
	case syntax.OpLiteral: // the parser's form of [a] and [aA]
		if ranges = []rune{re.Rune[0], re.Rune[0]}; re.Flags&syntax.FoldCase != 0 {
			ranges = append(ranges, unicode.SimpleFold(re.Rune[0]), unicode.SimpleFold(re.Rune[0]))
		}
	default:
		ranges = re.Rune
	}
	var out strings.Builder
	for i := 0; i < len(ranges); i += 2 {
		fmt.Fprintf(&out, `\x{%x}-\x{%x}`, ranges[i], ranges[i+1])
	}
	return out.String(), nil
}
