// Package tomltree reads TOML into a tree that knows each value's line and the order of keys.
// BurntSushi/toml checks the syntax and supplies the values, but keeps neither.
package tomltree

import (
	"errors"
	"fmt"
	"strings"

	"github.com/BurntSushi/toml"
)

// MaxDepth is how deep tables and arrays may nest.
const MaxDepth = 32

// Kind is what a node holds.
type Kind uint8

// The kinds of node.
const (
	Table Kind = iota
	Array
	Scalar
)

// Node is a value and where it was written.
type Node struct {
	Kind     Kind
	Key      string // in its table; empty for an array's item
	File     string // empty, unless the tree was put together from several files
	Line     int
	Value    any     // of a Scalar: string, int64, float64, bool or time.Time
	Children []*Node // in written order

	byKey map[string]*Node // for large tables only
}

// Error is a fault in the syntax.
type Error struct {
	Line    int
	Message string
}

func (e *Error) Error() string { return e.Message }

// Parse reads a document.
func Parse(text string) (*Node, *Error) {
	// The outline comes first because it stops at a depth that would exhaust the library's stack.
	root, tooDeepAt := outline(text)
	if tooDeepAt != 0 {
		return nil, &Error{tooDeepAt, fmt.Sprintf("tables and arrays nest deeper than %d levels", MaxDepth)}
	}
	var values map[string]any
	if _, err := toml.Decode(text, &values); err != nil {
		if syntax, ok := errors.AsType[toml.ParseError](err); ok {
			fault := &Error{max(syntax.Position.Line, 1), syntax.Message}
			fault.Message += syntaxHint(text, fault)
			return nil, fault
		}
		return nil, &Error{1, err.Error()}
	}
	if stray := root.fill(values); stray != nil {
		return nil, &Error{stray.Line, fmt.Sprintf("%q is defined more than once", stray.Key)}
	}
	return root, nil
}

// syntaxHint names the usual causes that the parser's own message leaves out.
func syntaxHint(text string, err *Error) string {
	lines := strings.SplitN(text, "\n", err.Line+1)
	line := lines[min(err.Line, len(lines))-1]
	switch {
	case strings.Contains(err.Message, "escape"):
		return "; put text with backslashes in 'single quotes'"
	case strings.ContainsAny(line, "“”‘’"):
		return "; this line has typographic quotes, where TOML needs straight ones"
	case strings.ContainsAny(line, "\u00a0\u3000\u200b\ufeff"):
		return "; this line has a no-break, wide or invisible space, where TOML needs a plain one"
	}
	return ""
}

// Get returns a table's value for the key, or nil.
func (n *Node) Get(key string) *Node {
	if n.byKey != nil {
		return n.byKey[key]
	}
	for _, child := range n.Children {
		if child.Key == key {
			return child
		}
	}
	return nil
}

// field returns the value for the key, and makes it if it is new.
func (n *Node) field(key string, line int) *Node {
	if child := n.Get(key); child != nil {
		return child
	}
	child := &Node{Key: key, Line: line}
	n.Children = append(n.Children, child)
	if n.byKey != nil {
		n.byKey[key] = child
	} else if len(n.Children) > 16 {
		n.byKey = map[string]*Node{}
		for _, c := range n.Children {
			n.byKey[c.Key] = c
		}
	}
	return child
}

func (n *Node) item(line int) *Node {
	child := &Node{Line: line}
	n.Kind, n.Children = Array, append(n.Children, child)
	return child
}

// fill puts the values into the outline. The library lets some keys be defined twice and keeps the
// later value; then the shapes differ, and fill returns the node where they do.
func (n *Node) fill(value any) (stray *Node) {
	switch value := value.(type) {
	case map[string]any:
		return n.fillChildren(Table, len(value), func(i int) any { return value[n.Children[i].Key] })
	case []map[string]any:
		return n.fillChildren(Array, len(value), func(i int) any { return value[i] })
	case []any:
		return n.fillChildren(Array, len(value), func(i int) any { return value[i] })
	}
	if n.Kind != Scalar || value == nil {
		return n
	}
	n.Value = value
	return nil
}

func (n *Node) fillChildren(kind Kind, count int, value func(int) any) (stray *Node) {
	if n.Kind != kind || len(n.Children) != count {
		return n
	}
	for i, child := range n.Children {
		if stray := child.fill(value(i)); stray != nil {
			return stray
		}
	}
	return nil
}
