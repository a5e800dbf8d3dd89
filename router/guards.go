package router

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"

	"sluice/chain"
	"sluice/conf"
)

// protection is what a route's filters do to keep requests from its endpoint.
type protection struct {
	// These are about its own filters. All routes have the global and default ones.
	guards, answers      []stepID
	denies, editsRequest bool
	// answersAll is set if one filter answers every request, and runsOthers if there is more than answers to the pre phase.
	answersAll, runsOthers bool

	// callerChecks has the condition, or nil, of each check of credentials whose running is known before any filter runs.
	callerChecks []func(*chain.Exchange) (bool, error)
}

func newProtection(specs []conf.Spec, own, global, defaults []chain.Step) protection {
	p := protection{
		guards: stepIDs(specs, own, (*chain.Step).IsGuard), answers: stepIDs(specs, own, answers),
		denies: slices.ContainsFunc(own, denies), editsRequest: slices.ContainsFunc(own, mayEditRequest),
		answersAll: slices.ContainsFunc(own, func(step chain.Step) bool { return answers(&step) && step.Applies == nil }),
		runsOthers: slices.ContainsFunc(own, func(step chain.Step) bool { return mayEditRequest(step) && !answers(&step) }),
	}
	for _, steps := range [...][]chain.Step{own, global, defaults} {
		for i := range steps {
			if step := &steps[i]; step.IsGuard() && step.Guard == chain.GuardCredentials && (step.Applies == nil || step.AppliesByTarget) {
				p.callerChecks = append(p.callerChecks, step.Applies)
			}
		}
	}
	return p
}

// answers is true of a step that replies in place of the upstream.
func answers(step *chain.Step) bool { return !step.Disabled && step.Status != 0 && step.Pre != nil }

// isLaxerThan reports whether the rival could refuse what this route lets pass. One that answers by itself
// or does not proxy may be there to turn requests away, or may forward them to a guard.
func (route *Route) isLaxerThan(rival *Route) bool {
	return route.lacksGuardOf(rival) || lacksAny(route.answers, rival.answers) || rival.Definition.Endpoint.Kind != conf.Proxy
}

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
