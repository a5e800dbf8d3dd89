// Package report collects what became of each property of Spring's files.
package report

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"sluice/conf"
)

// Kind is a part of the report.
type Kind int

// The kinds, in the order in which they are printed.
const (
	Translated Kind = iota
	Differs
	NotApplied
	// Fixed is about the placeholders that an import cannot keep.
	Fixed
	// Needed is about the variables that the result takes from the environment.
	Needed
	// Unresolved keeps the configuration from being served.
	Unresolved
)

var headings = [...]string{"Translated", "Behaves differently", "Not applied", "No longer from the environment", "Needed from the environment", "To mend before it can run"}

// Report is a list of remarks for each kind.
type Report struct{ parts [len(headings)]conf.Faults }

// Addf adds a remark. It stays one line, whatever the names in it hold.
func (r *Report) Addf(kind Kind, at conf.Place, format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if strings.ContainsFunc(text, unicode.IsControl) {
		text = strings.Trim(strconv.Quote(text), `"`)
	}
	r.parts[kind] = append(r.parts[kind], conf.Fault{Place: at, Message: text})
}

// Of returns the remarks of one kind in the order of their lines, without repeats. Those about a
// whole file come last.
func (r *Report) Of(kind Kind) conf.Faults {
	seen := map[conf.Fault]bool{}
	part := slices.DeleteFunc(slices.Clone(r.parts[kind]), func(remark conf.Fault) bool {
		repeated := seen[remark]
		seen[remark] = true
		return repeated
	})
	slices.SortStableFunc(part, func(a, b conf.Fault) int {
		return cmp.Or(min(b.Place.Line, 1)-min(a.Place.Line, 1), cmp.Compare(a.Place.File, b.Place.File), a.Place.Line-b.Place.Line)
	})
	return part
}

func (r *Report) String() string {
	var out strings.Builder
	for kind, heading := range headings {
		if part := r.Of(Kind(kind)); len(part) > 0 {
			fmt.Fprintf(&out, "%s:\n  %s\n", heading, strings.ReplaceAll(part.Error(), "\n", "\n  "))
		}
	}
	return out.String()
}
