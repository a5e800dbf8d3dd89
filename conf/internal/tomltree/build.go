package tomltree

import "slices"

// Set puts a value into a table, in place of any that has the key, and returns it.
func (n *Node) Set(key string, value *Node) *Node {
	child := n.field(key, 0)
	*child = *value
	child.Key = key
	return child
}

// Without returns a copy of a table that lacks one of its values.
func (n *Node) Without(child *Node) *Node {
	rest := *n
	rest.byKey, rest.Children = nil, slices.DeleteFunc(slices.Clone(n.Children), func(c *Node) bool { return c == child })
	return &rest
}

// SetFile says which file a value, and all in it, came from.
func (n *Node) SetFile(file string) {
	n.File = file
	for _, child := range n.Children {
		child.SetFile(file)
	}
}

// Overlay lays another document over this one. Tables merge, key by key. A top-level list grows,
// except that an item merges with the one that has its id. All other values are replaced.
func (n *Node) Overlay(over *Node) {
	for _, value := range over.Children {
		list := n.Get(value.Key)
		if list == nil || list.Kind != Array {
			n.merge(value)
			continue
		}
		byID := map[any]*Node{}
		for _, item := range list.Children {
			if id := item.Get("id"); id != nil {
				byID[id.Value] = item
			}
		}
		items := value.Children
		if value.Kind != Array { // a list of one needs no brackets
			items = []*Node{value}
		}
		for _, item := range items {
			if id := item.Get("id"); id == nil || byID[id.Value] == nil {
				list.Children = append(list.Children, item)
			} else {
				byID[id.Value].mergeAll(item)
			}
		}
	}
}

func (n *Node) merge(value *Node) {
	if old := n.Get(value.Key); old != nil && old.Kind == Table && value.Kind == Table {
		old.mergeAll(value)
	} else {
		n.Set(value.Key, value)
	}
}

func (n *Node) mergeAll(table *Node) {
	for _, value := range table.Children {
		n.merge(value)
	}
}
