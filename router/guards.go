package router

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"

	"sluice/chain"
	"sluice/conf"
)

// lacksGuardOf reports whether the rival has a guard that this route lacks.
func (route *Route) lacksGuardOf(rival *Route) bool { return lacksAny(route.guards, rival.guards) }

func lacksAny(own, others []stepID) bool {
	return slices.ContainsFunc(others, func(id stepID) bool { return !slices.Contains(own, id) })
}

// stepID is equal for filters that are written alike, with their arguments and conditions.
type stepID [sha256.Size]byte

// stepIDs identifies the wanted steps. Each spec is that of the step at its index.
func stepIDs(specs []conf.Spec, steps []chain.Step, wanted func(*chain.Step) bool) (ids []stepID) {
	for i := range steps {
		if wanted(&steps[i]) {
			ids = append(ids, sha256.Sum256([]byte(normalForm(specs[i]))))
		}
	}
	return ids
}

// normalForm is a spec's text, whatever the order of its named arguments and of its conditions.
func normalForm(spec conf.Spec) string {
	spec.Args = slices.SortedStableFunc(slices.Values(spec.Args), func(a, b conf.Arg) int { return cmp.Compare(a.Key, b.Key) })
	return fmt.Sprintf("%q %q %q", spelled(spec), normalForms(spec.When), normalForms(spec.Unless))
}

func normalForms(specs []conf.Spec) (forms []string) {
	for _, spec := range specs {
		forms = append(forms, normalForm(spec))
	}
	slices.Sort(forms)
	return forms
}
