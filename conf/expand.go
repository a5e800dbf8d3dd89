package conf

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

const maxPlaceholderDepth = 16

var namedGroup = regexp.MustCompile(`\(\?P?<(\w+)>`)

// groupsIn returns the names of the regex groups that text declares.
func groupsIn(text string) (names []string) {
	if strings.Contains(text, "(?") {
		for _, match := range namedGroup.FindAllStringSubmatch(text, -1) {
			names = append(names, match[1])
		}
	}
	return names
}

// expand replaces ${NAME} and ${NAME:default} from the environment, and $${ by ${. It leaves
// references to the given regex groups alone. What it inserts is not expanded again.
func expand(text string, groups []string) (string, error) {
	if !strings.Contains(text, "${") {
		return text, nil
	}
	if strings.Count(text, "${") > maxPlaceholderDepth && nesting(text) > maxPlaceholderDepth {
		return "", fmt.Errorf("placeholders nest deeper than %d levels", maxPlaceholderDepth)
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
		end := closingBrace(rest)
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
	if slices.Contains(groups, placeholder) || (placeholder != "" && strings.Trim(placeholder, "0123456789") == "") {
		return "${" + placeholder + "}", nil
	}
	name, fallback, hasFallback := strings.Cut(placeholder, ":")
	if set, ok := os.LookupEnv(name); ok {
		return set, nil
	}
	switch {
	case hasFallback:
		return expand(fallback, groups)
	case len(groups) > 0:
		return "", fmt.Errorf("${%s} is neither a group of the regex nor set in the environment; %s", name, Suggest(name, groups))
	}
	return "", fmt.Errorf("the environment variable %s is not set; set it, or give a default as in ${%[1]s:value}", name)
}

// closingBrace finds the brace that closes one just before text, or returns -1.
func closingBrace(text string) int {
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
