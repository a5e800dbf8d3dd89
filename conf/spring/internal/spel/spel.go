// Package spel recognises, by their shape, the Spring expressions that gateways' files use. It
// evaluates nothing.
package spel

import (
	"regexp"
	"slices"
	"strings"
)

const literal = `(?:'(?:[^']|'')*'|"(?:[^"]|"")*")`

const replace = `\.replace(All)?\(\s*(` + literal + `)\s*,\s*('[\w/.-]*'|"[\w/.-]*")\s*\)`

var (
	term     = regexp.MustCompile(`^\s*(?:(` + literal + `)|(-?\d+(?:\.\d+)?|true|false)|(?:serviceId|getServiceId\(\))(\.to(?:Lower|Upper)Case\(\))?(` + replace + `)?)\s*(?:\+|$)`)
	replaced = regexp.MustCompile(replace)
	constant = regexp.MustCompile(`^#\{\s*(?:(` + literal + `)|(-?\d+(?:\.\d+)?|true|false))\s*\}$`)
	bean     = regexp.MustCompile(`^#\{\s*@?([A-Za-z_][\w.-]*)\s*\}$`)
)

func unquote(text string) string {
	if text == "" {
		return ""
	}
	return strings.ReplaceAll(text[1:len(text)-1], text[:1]+text[:1], text[:1])
}

// Constant returns the value of #{'text'} or #{3}, and any other text as it is.
func Constant(text string) string {
	if match := constant.FindStringSubmatch(text); match != nil {
		return unquote(match[1]) + match[2]
	}
	return text
}

// Bean returns the name in #{@name}, or else the text.
func Bean(text string) string { return bean.ReplaceAllString(text, "$1") }

// Names are what stands in a template for serviceId, for that in lower and in upper case, and
// for that after a Replacement.
type Names struct{ Plain, Lower, Upper, Replaced string }

// Replacement is a call of replace or replaceAll, as a regex and its template.
type Replacement struct{ Pattern, Template string }

// Replacements returns those in an expression.
func Replacements(expr string) (all []Replacement) {
	for _, match := range replaced.FindAllStringSubmatch(expr, -1) {
		pattern := unquote(match[2])
		if match[1] == "" {
			pattern = regexp.QuoteMeta(pattern)
		}
		all = append(all, Replacement{pattern, unquote(match[3])})
	}
	return all
}

// Template turns a sum of literals and the service's id, such as '/' + serviceId + '/**', into text.
func Template(expr string, names Names) (string, bool) {
	var out strings.Builder
	for {
		match := term.FindStringSubmatch(expr)
		switch {
		case match == nil:
			return "", false
		case match[1]+match[2] != "":
			out.WriteString(unquote(match[1]) + match[2])
		case match[4] != "" && strings.Contains(match[3], "Upper"):
			return "", false
		case match[4] != "":
			out.WriteString(names.Replaced)
		case match[3] == "":
			out.WriteString(names.Plain)
		case strings.Contains(match[3], "Lower"):
			out.WriteString(names.Lower)
		default:
			out.WriteString(names.Upper)
		}
		if expr = expr[len(match[0]):]; !strings.HasSuffix(match[0], "+") {
			return out.String(), true
		}
	}
}

// Selection says which services an include-expression takes.
type Selection struct {
	Only, Except []string // globs
	Metadata     [][2]string
}

const (
	id    = `(?:serviceId|getServiceId\(\))(?:\.to(?:Lower|Upper)Case\(\))?`
	entry = `metadata(?:\[\s*(` + literal + `)\s*\]|\.get\((` + literal + `)\))`
)

var (
	and        = regexp.MustCompile(`(?i)\s*&&\s*|\s+and\s+`)
	or         = regexp.MustCompile(`(?i)\s*\|\|\s*|\s+or\s+`)
	negation   = regexp.MustCompile(`^(?:!|not\s)\s*`)
	isPresent  = regexp.MustCompile(`^(?:` + entry + `|metadata)\s*!=\s*null$|^metadata\.containsKey\((` + literal + `)\)$`)
	hasValue   = regexp.MustCompile(`^` + entry + `(?:\s*(?:==|eq)\s*(` + literal + `)|\??\.equals\((` + literal + `)\))?$`)
	valueFirst = regexp.MustCompile(`^(` + literal + `)\.(equals(?:IgnoreCase)?)\((.*)\)$`)
	comparison = regexp.MustCompile(`^` + id + `\s*(==|!=|eq|ne|matches)\s*(` + literal + `)$`)
	call       = regexp.MustCompile(`^` + id + `\.(equals|equalsIgnoreCase|contains|startsWith|endsWith|matches)\((` + literal + `)\)$`)
	membership = regexp.MustCompile(`^\{\s*(` + literal + `(?:\s*,\s*` + literal + `)*)\s*\}\.contains\(\s*` + id + `\s*\)$`)
	literals   = regexp.MustCompile(literal)
	onlyGroup  = regexp.MustCompile(`^\((?:\?:)?([^()]*)\)$`)
	plainName  = regexp.MustCompile(`^[\w.*-]+$`)
)

// Include reads conditions on the service's id and metadata that are joined by "and". Conditions
// on the id may also be joined by "or".
func Include(expr string) (s Selection, ok bool) {
	conditions := and.Split(strings.TrimSpace(expr), -1)
	var present []string
	for _, condition := range conditions {
		enclosed := strings.HasPrefix(condition, "(") && strings.HasSuffix(condition, ")")
		if enclosed {
			condition = strings.TrimSpace(condition[1 : len(condition)-1])
		}
		condition = valueFirst.ReplaceAllString(condition, "$3.$2($1)")
		switch match := hasValue.FindStringSubmatch(condition); {
		case condition == "true":
		case condition == "false":
			s.Except = append(s.Except, "*")
		case isPresent.MatchString(condition):
			present = append(present, unquote(strings.Join(isPresent.FindStringSubmatch(condition)[1:], "")))
		case match != nil && match[3]+match[4] == "":
			s.Metadata = append(s.Metadata, [2]string{unquote(match[1] + match[2]), "true"})
		case match != nil:
			s.Metadata = append(s.Metadata, [2]string{unquote(match[1] + match[2]), unquote(match[3] + match[4])})
		default:
			alternatives := or.Split(condition, -1)
			if (len(alternatives) > 1 && len(conditions) > 1 && !enclosed) || !s.addNames(alternatives) {
				return s, false
			}
		}
	}
	// A test for null is understood only where it guards a comparison.
	return s, !slices.ContainsFunc(present, func(key string) bool {
		return key != "" && !slices.ContainsFunc(s.Metadata, func(pair [2]string) bool { return pair[0] == key })
	})
}

func (s *Selection) addNames(alternatives []string) bool {
	var only []string
	for _, condition := range alternatives {
		plain := negation.ReplaceAllString(condition, "")
		negated := plain != condition
		match := call.FindStringSubmatch(valueFirst.ReplaceAllString(plain, "$3.$2($1)"))
		if match == nil && !negated {
			match = comparison.FindStringSubmatch(plain)
		}
		if members := membership.FindStringSubmatch(plain); members != nil { // {'a','b'}.contains(serviceId)
			var names []string
			for _, name := range literals.FindAllString(members[1], -1) {
				names = append(names, unquote(name))
			}
			match = []string{plain, "among", "'" + strings.Join(names, "|") + "'"}
		}
		if match == nil {
			return false
		}
		globs, ok := toGlobs(match[1], unquote(match[2]))
		switch negated = negated || match[1] == "!=" || match[1] == "ne"; {
		case !ok, negated && len(alternatives) > 1, !negated && len(s.Only) > 0:
			return false
		case negated:
			s.Except = append(s.Except, globs...)
		default:
			only = append(only, globs...)
		}
	}
	s.Only = append(s.Only, only...)
	return true
}

func toGlobs(test, text string) (globs []string, ok bool) {
	globs = []string{text}
	switch test {
	case "matches":
		text = strings.NewReplacer("(?i)", "", "^", "", "$", "").Replace(text)
		if group := onlyGroup.FindStringSubmatch(text); group != nil {
			text = group[1]
		}
		fallthrough
	case "among":
		globs = strings.Split(text, "|")
	}
	for i, glob := range globs {
		rest := glob
		if test == "matches" {
			rest = strings.NewReplacer(".*", "-", ".+", "-").Replace(glob)
		}
		if !plainName.MatchString(rest) || strings.Contains(rest, "*") || (test == "matches" && strings.Contains(rest, ".")) {
			return nil, false
		}
		switch test {
		case "matches":
			globs[i] = strings.NewReplacer(".*", "*", ".+", "?*").Replace(glob)
		case "contains":
			globs[i] = "*" + glob + "*"
		case "startsWith":
			globs[i] = glob + "*"
		case "endsWith":
			globs[i] = "*" + glob
		}
	}
	return globs, true
}
