// Package props reads YAML, .properties and JSON into trees of properties that know their places,
// and finds names in them as loosely as Spring Boot does.
package props

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"sluice/conf"
)

// Node is one part of a property's name, with its value or the longer names that start with it.
type Node struct {
	Name  string // as written, without brackets
	Path  string // the whole name
	Place conf.Place
	// Bracketed is true of a part that was written as [name].
	Bracketed bool

	Value    string
	HasValue bool
	// Latin1 is true of a value in a .properties file that is not UTF-8.
	Latin1 bool
	// Used is set once the value has been translated, or reported.
	Used bool
	// Referenced is set once a placeholder has named it.
	Referenced bool

	Children []*Node // in the order in which Spring would bind them
	byName   map[string]*Node
	// inherited is true of what a YAML merge key brought.
	inherited bool
}

var separators = strings.NewReplacer("-", "", "_", "")

// Relaxed is the form in which maxSize, max-size and MAX_SIZE are the same.
func Relaxed(name string) string { return strings.ToLower(separators.Replace(name)) }

func (n *Node) key() string {
	if n.Bracketed && strings.Contains(n.Name, "/") { // a pattern, in which every character counts
		return n.Name
	}
	return Relaxed(n.Name)
}

// quotedBrackets are YAML's '[/**]', copied into a .properties file. Spring passes over the quotes.
var quotedBrackets = regexp.MustCompile(`['"](\[.*\])['"]`)

// split cuts a name such as routes[0].args[a.b] into its parts.
func split(name string) (parts []Node) {
	if strings.ContainsAny(name, `'"`) {
		name = quotedBrackets.ReplaceAllString(name, "$1")
	}
	for name != "" {
		part := Node{}
		if end := closingBracket(name); end > 0 {
			part.Name, part.Bracketed, name = name[1:end], true, name[end+1:]
		} else if end := strings.IndexAny(name[1:], ".["); end >= 0 {
			part.Name, name = name[:end+1], name[end+1:]
		} else {
			part.Name, name = name, ""
		}
		parts, name = append(parts, part), strings.TrimPrefix(name, ".")
	}
	return parts
}

func closingBracket(name string) int {
	depth := 0
	for i := range len(name) {
		switch name[i] {
		case '[':
			depth++
		case ']':
			depth--
		}
		if depth <= 0 {
			return i
		}
	}
	return 0
}

// Find returns the node of a dotted name below this one, or nil.
func (n *Node) Find(name string) *Node {
	for _, part := range split(name) {
		if n == nil {
			break
		}
		n = n.byName[part.key()]
	}
	return n
}

func (n *Node) add(child *Node) {
	if n.byName == nil {
		n.byName = map[string]*Node{}
	}
	n.byName[child.key()], n.Children = child, append(n.Children, child)
}

// Make is Find, but adds what is missing.
func (n *Node) Make(name string, at conf.Place) *Node {
	for _, part := range split(name) {
		child := n.byName[part.key()]
		if child == nil {
			child = &Node{Name: part.Name, Bracketed: part.Bracketed, Place: at, Path: strings.TrimPrefix(n.Path+"."+part.Name, ".")}
			if part.Bracketed {
				child.Path = n.Path + "[" + part.Name + "]"
			}
			n.add(child)
		}
		n = child
	}
	return n
}

// Set gives the node its value.
func (n *Node) Set(value string, at conf.Place) { n.Value, n.HasValue, n.Place = value, true, at }

// Index returns the node's position in its list, if it is an item of one.
func (n *Node) Index() (int, bool) {
	if n.Name == "" || n.Name[0] < '0' || n.Name[0] > '9' {
		return 0, false
	}
	index, err := strconv.Atoi(n.Name)
	return index, err == nil
}

// Items returns the node's list, in the order of the indexes.
func (n *Node) Items() []*Node {
	items := slices.DeleteFunc(slices.Clone(n.Children), func(child *Node) bool {
		_, listed := child.Index()
		return !listed
	})
	slices.SortStableFunc(items, func(a, b *Node) int {
		i, _ := a.Index()
		j, _ := b.Index()
		return i - j
	})
	return items
}

// Walk visits the nodes with a value, from this one down.
func (n *Node) Walk(visit func(*Node)) {
	if n == nil {
		return
	}
	if n.HasValue {
		visit(n)
	}
	for _, child := range n.Children {
		child.Walk(visit)
	}
}

// Merge lays one tree over another, as Spring does with two sources: a value or a list replaces
// the earlier one whole, and in a map the later keys come first. It may change both.
func Merge(under, over *Node) *Node {
	switch {
	case under == nil:
		return over
	case over == nil:
		return under
	case len(over.Items()) > 0, over.HasValue && len(under.Items()) > 0:
		return over
	case under.HasValue && !over.HasValue:
		over.Set(under.Value, under.Place)
		over.Used = under.Used
	}
	for _, child := range under.Children {
		if later := over.byName[child.key()]; later != nil {
			Merge(child, later)
		} else {
			over.add(child)
		}
	}
	return over
}

// Move merges what is under one dotted name over what is under another, and reports whether there was any.
func (n *Node) Move(from, to string) bool {
	moved, parent := n.Find(from), n.Find(from[:strings.LastIndex(from, ".")])
	if moved == nil {
		return false
	}
	delete(parent.byName, moved.key())
	parent.Children = slices.DeleteFunc(parent.Children, func(child *Node) bool { return child == moved })
	target := n.Make(to, moved.Place)
	moved.Name = target.Name
	*target = *Merge(target, moved)
	return true
}
