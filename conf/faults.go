package conf

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Place is where something was written.
type Place struct {
	File string
	Line int // 0 for the file as a whole
}

func (p Place) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

// Fault is one thing wrong with a configuration.
type Fault struct {
	Place   Place
	Message string
}

func (f Fault) String() string { return f.Place.String() + ": " + f.Message }

// Faults collects faults, so that all are reported at once.
type Faults []Fault

// Addf adds one.
func (f *Faults) Addf(at Place, format string, args ...any) {
	*f = append(*f, Fault{at, fmt.Sprintf(format, args...)})
}

// Err returns nil, or the faults in the order of their lines and without repeats.
func (f Faults) Err() error {
	if len(f) == 0 {
		return nil
	}
	sorted := slices.Clone(f)
	slices.SortFunc(sorted, func(a, b Fault) int {
		return cmp.Or(cmp.Compare(a.Place.File, b.Place.File), cmp.Compare(a.Place.Line, b.Place.Line), cmp.Compare(a.Message, b.Message))
	})
	return slices.Compact(sorted)
}

// Error gives a line per fault.
func (f Faults) Error() string {
	lines := make([]string, len(f))
	for i, fault := range f {
		lines[i] = fault.String()
	}
	return strings.Join(lines, "\n")
}

// Suggest ends a message about an unknown word: with the nearest valid spelling or, if none is
// near, with all of them.
func Suggest(word string, valid []string) string {
	valid = slices.Compact(slices.Sorted(slices.Values(valid)))
	switch best := nearest(word, valid); {
	case best != "":
		return fmt.Sprintf("did you mean %q?", best)
	case len(valid) == 0:
		return "there are none"
	case len(valid) > maxListed:
		return "choose from " + strings.Join(valid[:maxListed], ", ") + " and more"
	}
	return "choose from " + strings.Join(valid, ", ")
}

const maxListed = 60

func nearest(word string, valid []string) (best string) {
	word = relaxed(word)
	limit := max(len(word)/3, min(len(word)-1, 2)) + 1
	for _, candidate := range valid {
		plain := relaxed(candidate)
		if max(len(plain)-len(word), len(word)-len(plain)) >= limit {
			continue
		}
		if d := editDistance(word, plain); d < limit {
			best, limit = candidate, d
		}
	}
	return best
}

// relaxed is the form in which maxSize, max-size and MAX_SIZE are the same.
func relaxed(name string) string {
	return strings.ToLower(strings.ReplaceAll(strings.ReplaceAll(name, "-", ""), "_", ""))
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
