package tomltree

import (
	"strings"

	"github.com/BurntSushi/toml"
)

// scanner finds the structure of a document. On bad syntax it only has to end.
type scanner struct {
	rest      string
	line      int
	tooDeepAt int
}

func outline(text string) (root *Node, tooDeepAt int) {
	s := &scanner{rest: text, line: 1}
	root = &Node{Line: 1}
	table := root
	for s.skipBlank(); s.rest != ""; s.skipBlank() {
		switch {
		case s.take("[["):
			table = s.key(root, 0).item(s.line)
			s.take("]]")
		case s.take("["):
			table = s.key(root, 0)
			s.take("]")
		default:
			s.pair(table, 0)
		}
	}
	return root, s.tooDeepAt
}

func (s *scanner) advance(n int) string {
	taken := s.rest[:min(n, len(s.rest))]
	s.line += strings.Count(taken, "\n")
	s.rest = s.rest[len(taken):]
	return taken
}

func (s *scanner) take(token string) bool {
	var found bool
	s.rest, found = strings.CutPrefix(s.rest, token)
	return found
}

// upTo takes at least one byte, and then all before the first of the given ones.
func (s *scanner) upTo(stops string) string {
	if end := strings.IndexAny(s.rest, stops); end >= 0 {
		return s.advance(max(end, 1))
	}
	return s.advance(len(s.rest))
}

func (s *scanner) skipBlank() {
	for {
		s.advance(len(s.rest) - len(strings.TrimLeft(s.rest, " \t\r\n")))
		if !strings.HasPrefix(s.rest, "#") {
			return
		}
		s.upTo("\n")
	}
}

func (s *scanner) within(depth int) bool {
	if depth > MaxDepth && s.tooDeepAt == 0 {
		s.tooDeepAt, s.rest = s.line, ""
	}
	return s.rest != ""
}

// key follows a dotted key from a table. A part that names an array of tables means its last one.
func (s *scanner) key(node *Node, depth int) *Node {
	for ; s.within(depth); depth++ {
		if node.Kind == Array && len(node.Children) > 0 {
			node = node.Children[len(node.Children)-1]
		}
		s.skipBlank()
		line := s.line
		node = node.field(s.keyPart(), line)
		if s.skipBlank(); !s.take(".") {
			break
		}
	}
	return node
}

func (s *scanner) keyPart() string {
	quoted := s.quoted()
	switch {
	case quoted == "":
		return s.upTo(" \t\n.=]")
	case len(quoted) >= 2 && !strings.Contains(quoted, `\`):
		return quoted[1 : len(quoted)-1]
	}
	var escaped struct{ Key string }
	_, _ = toml.Decode("Key="+quoted, &escaped) // a bad escape is reported with the whole document
	return escaped.Key
}

// quoted takes a string with its quotes, or nothing.
func (s *scanner) quoted() string {
	if s.rest == "" || (s.rest[0] != '"' && s.rest[0] != '\'') {
		return ""
	}
	quote := s.rest[:1]
	if triple := strings.Repeat(quote, 3); strings.HasPrefix(s.rest, triple) {
		quote = triple
	}
	end := len(quote)
	for end < len(s.rest) && !strings.HasPrefix(s.rest[end:], quote) {
		if s.rest[end] == '\\' && quote[0] == '"' {
			end++
		}
		end++
	}
	end += len(quote)
	for len(quote) == 3 && end < len(s.rest) && s.rest[end] == quote[0] {
		end++ // a multi-line string may end in quotes of its own
	}
	return s.advance(end)
}

func (s *scanner) pair(table *Node, depth int) {
	node := s.key(table, depth)
	s.take("=")
	s.skipBlank()
	s.value(node, depth+1)
}

func (s *scanner) value(node *Node, depth int) {
	switch {
	case !s.within(depth):
	case s.take("["):
		node.Kind = Array
		s.items("]", func() { s.value(node.item(s.line), depth+1) })
	case s.take("{"):
		s.items("}", func() { s.pair(node, depth) })
	default:
		node.Kind = Scalar
		if s.quoted() == "" {
			s.upTo(",]}#\n")
		}
	}
}

func (s *scanner) items(end string, item func()) {
	for s.skipBlank(); s.rest != "" && !s.take(end); s.skipBlank() {
		if !s.take(",") {
			item()
		}
	}
}
