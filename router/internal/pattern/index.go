package pattern

import "slices"

// Index finds the patterns that may match some input, at a cost that depends on the input and not
// on the number of patterns. It finds every pattern that matches, and may find a few that do not.
//
// It is a tree over words. A literal word is an edge of its own. A word with wildcards is filed
// under its literal beginning or end, whichever is longer; {name} has the empty beginning. Each
// leaf holds a T that is shared by the patterns that lead to it.
type Index[T any] struct {
	literal          map[string]*Index[T]
	prefix, suffix   *affixes[T]
	afterAny         *Index[T] // for the words behind a pattern's first **
	endsHere, goesOn *T
}

type affixes[T any] struct {
	lengths []int
	edges   map[string]*Index[T]
}

// Everything is the pattern **.
var Everything = &Pattern{words: []word{{kind: anyWords}}}

// Leaf returns the value for a pattern, which is new and zero the first time.
func (n *Index[T]) Leaf(p *Pattern) *T {
	skipped := false
	for i := range p.words {
		switch w := &p.words[i]; {
		case w.kind == literal:
			n = edge(&n.literal, w.text)
		case w.kind != anyWords:
			n = n.affixEdge(w)
		case skipped || i == len(p.words)-1:
			return made(&n.goesOn)
		default:
			n, skipped = made(&n.afterAny), true
		}
	}
	return made(&n.endsHere)
}

func made[T any](slot **T) *T {
	if *slot == nil {
		*slot = new(T)
	}
	return *slot
}

func edge[T any](edges *map[string]*Index[T], key string) *Index[T] {
	if *edges == nil {
		*edges = map[string]*Index[T]{}
	}
	if (*edges)[key] == nil {
		(*edges)[key] = new(Index[T])
	}
	return (*edges)[key]
}

func (n *Index[T]) affixEdge(w *word) *Index[T] {
	key, side := w.tokens[0].text, &n.prefix
	if end := w.tokens[len(w.tokens)-1].text; len(end) > len(key) {
		key, side = end, &n.suffix
	}
	a := made(side)
	if !slices.Contains(a.lengths, len(key)) {
		a.lengths = append(a.lengths, len(key))
	}
	return edge(&a.edges, key)
}

// NeedsInput reports whether any pattern but ** was added.
func (n *Index[T]) NeedsInput() bool {
	return n.literal != nil || n.prefix != nil || n.suffix != nil || n.afterAny != nil || n.endsHere != nil
}

// Find appends the leaves for the input, each once.
func (n *Index[T]) Find(found []*T, input [][]byte) []*T {
	if n == nil {
		return found
	}
	found = appendNew(found, n.goesOn)
	if n.afterAny != nil {
		for skip := range len(input) + 1 {
			found = n.afterAny.Find(found, input[skip:])
		}
	}
	if len(input) == 0 {
		return appendNew(found, n.endsHere)
	}
	first, rest := input[0], input[1:]
	if n.prefix != nil {
		for _, length := range n.prefix.lengths {
			if length <= len(first) {
				found = n.prefix.edges[string(first[:length])].Find(found, rest)
			}
		}
	}
	if n.suffix != nil {
		for _, length := range n.suffix.lengths {
			if length <= len(first) {
				found = n.suffix.edges[string(first[len(first)-length:])].Find(found, rest)
			}
		}
	}
	return n.literal[string(first)].Find(found, rest)
}

func appendNew[T any](found []*T, leaf *T) []*T {
	if leaf == nil || slices.Contains(found, leaf) {
		return found
	}
	return append(found, leaf)
}
