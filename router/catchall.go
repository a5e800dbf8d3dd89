package router

import (
	"net/http"
	"slices"
	"strings"

	"sluice/chain"
	"sluice/conf"
	"sluice/router/internal/pattern"
)

// isOnlyAFallback is true of a rival that takes every other path only to give a 404 or one fixed page.
// Behind a guard, an id with %2F or %5C passes it as it would if there were no such route. Without a
// guard, the rival may be all that keeps deeper paths from the upstream.
func (t *Table) isOnlyAFallback(x *chain.Exchange, rival, chosen *Route) bool {
	takesEveryPath := len(rival.paths) == 0 || slices.ContainsFunc(rival.paths, func(p *pattern.Pattern) bool { return p.Covers(pattern.Everything) })
	if !takesEveryPath || rival.denies || !chosen.checksCaller(x) {
		return false
	}
	if kind := rival.Definition.Endpoint.Kind; kind != conf.Forward {
		return (kind == conf.NoOp || rival.answersAll) && !rival.runsOthers
	}
	page := rival.Definition.Endpoint.Target
	if page == "" || rival.editsRequest || strings.Contains(page, "{") {
		return false
	}
	path := x.Keep(append(x.Scratch(), page...))
	return !t.sharedGuardStartsAt(x, path) && !t.hasStricterRouteAt(x, path, rival, chosen)
}

// checksCaller reports whether a filter that declares a check of credentials is sure to run for the request.
func (route *Route) checksCaller(x *chain.Exchange) bool {
	return slices.ContainsFunc(route.callerChecks, func(applies func(*chain.Exchange) (bool, error)) bool {
		if applies == nil {
			return true
		}
		runs, err := applies(x)
		return runs && err == nil
	})
}

// sharedGuardStartsAt reports whether a global or default guard runs for a path, but not for the request's own.
func (t *Table) sharedGuardStartsAt(x *chain.Exchange, path []byte) bool {
	own := x.Request.RoutedPath
	defer func() { x.Request.RoutedPath = own }()
	runsAt := func(step *chain.Step, path []byte) bool {
		x.Request.RoutedPath = path
		runs, err := step.Applies(x)
		return runs || err != nil
	}
	for _, steps := range [...][]chain.Step{t.shared.global, t.shared.defaults} {
		for i := range steps {
			if step := &steps[i]; step.Applies != nil && step.IsGuard() && runsAt(step, path) && !runsAt(step, own) {
				return true
			}
		}
	}
	return false
}

// hasStricterRouteAt reports whether a route that may take a forward's path could refuse what the chosen one lets pass.
func (t *Table) hasStricterRouteAt(x *chain.Exchange, path []byte, forward, chosen *Route) bool {
	r := newRequest(x)
	defer r.release()
	r.readPath(path)
	for next := range t.rivals(r, chosen) {
		if next != forward && (chosen.lacksGuardOf(next) || next.denies || next.Definition.Endpoint.Kind == conf.Forward) {
			return true
		}
	}
	return r.matcher.Err != nil
}

// denies is true of a step whose status turns a request away, other than for want of a page.
func denies(step chain.Step) bool {
	return !step.Disabled && step.Status >= http.StatusMultipleChoices && step.Status != http.StatusNotFound
}

// mayEditRequest is true of a step that could send a forward elsewhere.
func mayEditRequest(step chain.Step) bool {
	return !step.Disabled && step.Guard == chain.GuardNone && step.Name != conf.CORSFilter && (step.Pre != nil || step.Around != nil)
}
