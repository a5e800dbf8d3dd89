package tomltree

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// lineWidth is the length past which a list gets a line for each item.
const lineWidth = 110

// Format returns a document as TOML that a person would write. Sections are the top-level keys
// whose lists are written as [[tables]].
func Format(root *Node, sections ...string) string {
	var out strings.Builder
	var write func(table *Node, header, path string, depth int)
	write = func(table *Node, header, path string, depth int) {
		var lines string
		var below []*Node
		for _, child := range table.Children {
			listed := depth == 0 && child.Kind == Array && slices.Contains(sections, child.Key) && len(child.Children) > 0 &&
				!slices.ContainsFunc(child.Children, func(item *Node) bool { return item.Kind != Table })
			if listed || (child.Kind == Table && depth < 2) {
				below = append(below, child)
			} else {
				lines += assignment(child)
			}
		}
		if header != "" && (lines != "" || len(below) == 0) {
			out.WriteString("\n" + header + "\n")
		}
		out.WriteString(lines)
		for _, child := range below {
			name := path + formatKey(child.Key)
			if child.Kind == Table {
				write(child, "["+name+"]", name+".", depth+1)
				continue
			}
			for _, item := range child.Children {
				write(item, "[["+name+"]]", "", 2)
			}
		}
	}
	write(root, "", "", 0)
	return strings.TrimPrefix(out.String(), "\n")
}

func assignment(n *Node) string {
	start := formatKey(n.Key) + " = "
	if line := start + inline(n); len(line) <= lineWidth || n.Kind != Array {
		return line + "\n"
	}
	lines := []string{start + "["}
	for _, item := range n.Children {
		lines = append(lines, "  "+inline(item)+",")
	}
	return strings.Join(lines, "\n") + "\n]\n"
}

func inline(n *Node) string {
	if n.Kind == Scalar {
		return formatScalar(n.Value)
	}
	parts := make([]string, len(n.Children))
	for i, child := range n.Children {
		if parts[i] = inline(child); n.Kind == Table {
			parts[i] = formatKey(child.Key) + " = " + parts[i]
		}
	}
	switch {
	case n.Kind == Array:
		return "[" + strings.Join(parts, ", ") + "]"
	case len(parts) == 0:
		return "{}"
	}
	return "{ " + strings.Join(parts, ", ") + " }"
}

// localLayouts are by the names of the zones that the parser gives to times without an offset.
var localLayouts = map[string]string{"datetime-local": "2006-01-02T15:04:05.999999999", "date-local": time.DateOnly, "time-local": "15:04:05.999999999"}

func formatScalar(value any) string {
	switch value := value.(type) {
	case string:
		return quote(value)
	case float64:
		text := strings.ToLower(strconv.FormatFloat(value, 'f', -1, 64))
		if value == math.Trunc(value) && !math.IsInf(value, 0) {
			text += ".0"
		}
		return text
	case time.Time:
		if layout, local := localLayouts[value.Location().String()]; local {
			return value.Format(layout)
		}
		return value.Format(time.RFC3339Nano)
	}
	return fmt.Sprint(value)
}

var bareKey = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func formatKey(key string) string {
	if bareKey.MatchString(key) {
		return key
	}
	return quote(key)
}

func quote(text string) string {
	if strings.ContainsAny(text, `\"`) && !strings.Contains(text, "'") && !strings.ContainsFunc(text, unicode.IsControl) {
		return "'" + text + "'"
	}
	out := []byte{'"'}
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r == '\n':
			out = append(out, `\n`...)
		case unicode.IsControl(r):
			out = fmt.Appendf(out, `\u%04X`, r)
		default:
			out = append(out, string(r)...)
		}
	}
	return string(out) + `"`
}
