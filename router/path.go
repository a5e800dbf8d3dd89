package router

import (
	"strings"

	"sluice/router/internal/pattern"
)

type pathPattern struct {
	*pattern.Pattern
	needsSlash bool
	parent     *pattern.Pattern // /a, if the pattern is /a/*, which takes /a/ too
}

func newPath(s *Setup) Predicate {
	optionalSlash := s.Flag("matchTrailingSlash", true)
	var patterns []pathPattern
	var indexed []*pattern.Pattern
	for _, text := range s.List("patterns") {
		parsed, err := pattern.Parse(text, '/', false)
		if err != nil {
			s.Failf("patterns", "%s: %v", text, err)
			continue
		}
		if !strings.HasPrefix(text, "/") {
			s.Failf("patterns", "%q must start with /", text)
		}
		p := pathPattern{Pattern: parsed, needsSlash: strings.HasSuffix(text, "/")}
		if p.parent = parsed.WithoutFinalStar(); p.needsSlash {
			p.parent = nil
		} else if p.parent != nil {
			indexed = append(indexed, p.parent)
		}
		patterns, indexed = append(patterns, p), append(indexed, parsed)
		s.shape.variables = append(s.shape.variables, parsed.Variables...)
	}
	s.shape.paths, s.readsPath, s.onlyTarget = indexed, true, true
	return func(r *Request) bool {
		for i := range patterns {
			if patterns[i].matches(r, optionalSlash) {
				return true
			}
		}
		return false
	}
}

func (p *pathPattern) matches(r *Request, optionalSlash bool) bool {
	switch {
	case !r.trailingSlash:
		return !p.needsSlash && r.match(p.Pattern, r.segments, false)
	case p.parent != nil && r.match(p.parent, r.segments, false):
		return true
	}
	return (optionalSlash || p.needsSlash || p.EndsOpen()) && r.match(p.Pattern, r.segments, false)
}
