package merge

import (
	"cmp"
	"slices"
	"strings"

	"sluice/conf"
)

// pathStart is what is known of the paths of a pattern or a template: the text before its first wildcard.
type pathStart struct {
	text string
	open bool // a wildcard follows
}

var anyPath = pathStart{"/", true}

func startOf(pattern string) pathStart {
	if at := strings.IndexAny(pattern, "*?{"); at >= 0 {
		return pathStart{pattern[:at], true}
	}
	return pathStart{pattern, false}
}

// overlaps reports that some path may fit both.
func (p pathStart) overlaps(q pathStart) bool {
	return strings.TrimSuffix(p.text, "/") == strings.TrimSuffix(q.text, "/") ||
		(p.open && strings.HasPrefix(q.text, p.text)) || (q.open && strings.HasPrefix(p.text, q.text))
}

// pathStarts returns the starts of the patterns in Path predicates, or anyPath if there are none.
func pathStarts(predicates []conf.Spec) (starts []pathStart) {
	for _, pattern := range pathPatterns(predicates) {
		starts = append(starts, startOf(pattern))
	}
	if len(starts) == 0 {
		return []pathStart{anyPath}
	}
	return starts
}

func pathPatterns(predicates []conf.Spec) (patterns []string) {
	for _, predicate := range predicates {
		if predicate.Name == "Path" {
			args := conf.NewArgs(predicate)
			args.Flag("matchTrailingSlash", true)
			patterns = append(patterns, args.List("patterns")...)
		}
	}
	return patterns
}

// destinationIndex finds the routes that may take the target of a forward.
type destinationIndex struct {
	entries   []indexEntry // sorted by text
	catchAlls []indexEntry
}

type indexEntry struct {
	pathStart
	leads     []lead  // of a static route
	generated *member // or else the locator's route
}

func (m *Merger) newDestinationIndex() *destinationIndex {
	index := new(destinationIndex)
	for static := range m.staticRoutes {
		index.add(static.paths, static.leads, nil)
	}
	for _, generated := range m.generated.members {
		index.add(pathStarts(generated.definition.Predicates), nil, generated)
	}
	slices.SortStableFunc(index.entries, func(a, b indexEntry) int { return cmp.Compare(a.text, b.text) })
	return index
}

func (index *destinationIndex) add(paths []pathStart, leads []lead, generated *member) {
	for _, start := range paths {
		if entry := (indexEntry{start, leads, generated}); start == anyPath {
			index.catchAlls = append(index.catchAlls, entry)
		} else {
			index.entries = append(index.entries, entry)
		}
	}
}

// find returns the entries that overlap a target. Catch-alls count only if there are no others, or they
// would count for every forward.
func (index *destinationIndex) find(target pathStart) (found []indexEntry) {
	// An entry that overlaps is a prefix of the text with a final slash, or else it goes on from an open target.
	slashed := strings.TrimSuffix(target.text, "/") + "/"
	for length := range len(slashed) + 1 {
		prefix := slashed[:length]
		goesOn := target.open && prefix == target.text
		at, _ := slices.BinarySearchFunc(index.entries, prefix, func(e indexEntry, text string) int { return cmp.Compare(e.text, text) })
		for _, entry := range index.entries[at:] {
			if !strings.HasPrefix(entry.text, prefix) || (entry.text != prefix && !goesOn) {
				break
			}
			if entry.overlaps(target) {
				found = append(found, entry)
			}
		}
		if goesOn {
			break // that took in the longer prefix too
		}
	}
	if len(found) == 0 {
		return index.catchAlls
	}
	return found
}
