// Package placeholder expands ${NAME:default} from the environment.
package placeholder

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

// MaxDepth is how deep placeholders may nest.
const MaxDepth = 16

// Unset is the error for a name that has neither a value nor a default.
type Unset struct{ Name string }

// NotSet is in the message of each Unset.
const NotSet = "is not set; set it"

func (e *Unset) Error() string {
	return fmt.Sprintf("the environment variable %s "+NotSet+", or give a default as in ${%[1]s:value}", e.Name)
}

// IsGroup reports whether a placeholder's text refers to one of a regex's groups, by name or number.
func IsGroup(text string, groups []string) bool {
	return slices.Contains(groups, text) || (text != "" && strings.Trim(text, "0123456789") == "")
}

// Escape returns what Expand turns into text.
func Escape(text string) string { return strings.ReplaceAll(text, "${", "$${") }

var namedGroup = regexp.MustCompile(`\(\?P?<(\w+)>`)

// GroupsIn returns the names of the regex groups that text declares.
func GroupsIn(text string) (names []string) {
	if strings.Contains(text, "(?") {
		for _, match := range namedGroup.FindAllStringSubmatch(text, -1) {
			names = append(names, match[1])
		}
	}
	return names
}

// Expand replaces ${NAME} and ${NAME:default} from the environment, and $${ by ${. It leaves
// references to the given regex groups alone. What it inserts is not expanded again.
func Expand(text string, groups []string) (string, error) {
	if !strings.Contains(text, "${") {
		return text, nil
	}
	if strings.Count(text, "${") > MaxDepth && nesting(text) > MaxDepth {
		return "", fmt.Errorf("placeholders nest deeper than %d levels", MaxDepth)
	}
	var out strings.Builder
	for {
		before, rest, found := strings.Cut(text, "${")
		if !found {
			return out.String() + text, nil
		}
		out.WriteString(before)
		if strings.HasSuffix(before, "$") {
			out.WriteByte('{')
			text = rest
			continue
		}
		end := ClosingBrace(rest)
		if end < 0 {
			return "", errors.New("a ${ has no closing }; write $${ for the characters themselves")
		}
		replacement, err := resolve(rest[:end], groups)
		if err != nil {
			return "", err
		}
		out.WriteString(replacement)
		text = rest[end+1:]
	}
}

func resolve(placeholder string, groups []string) (string, error) {
	if IsGroup(placeholder, groups) {
		return "${" + placeholder + "}", nil
	}
	name, fallback, hasFallback := strings.Cut(placeholder, ":")
	if set, ok := os.LookupEnv(name); ok {
		return set, nil
	}
	if hasFallback {
		return Expand(fallback, groups)
	}
	return "", &Unset{name}
}

// ClosingBrace finds the brace that closes one just before text, or returns -1.
func ClosingBrace(text string) int {
	depth := 0
	for i := range len(text) {
		switch text[i] {
		case '{':
			depth++
		case '}':
			if depth--; depth < 0 {
				return i
			}
		}
	}
	return -1
}

func nesting(text string) (deepest int) {
	depth := 0
	for i := range len(text) {
		switch text[i] {
		case '{':
			depth++
			deepest = max(deepest, depth)
		case '}':
			depth = max(depth-1, 0)
		}
	}
	return deepest
}
