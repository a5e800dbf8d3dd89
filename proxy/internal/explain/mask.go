package explain

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"sluice/chain/escape"
	"sluice/conf"
	"sluice/proxy/internal/secret"
)

// shortestEmbedded is the length from which a secret is looked for inside other text. A shorter one
// is hidden only where it is a whole value, or its place would give it away.
const shortestEmbedded = 4

// secrets are the values that must not be shown.
type secrets map[string]bool

// collect adds a filter's secret arguments, and what it wrote from them or under a secret's name.
func (s *secrets) collect(spec conf.Spec, changes []Change) {
	if *s == nil {
		*s = secrets{}
	}
	var own []string
	for i, masked := range secret.Spec(spec).Args {
		if value := spec.Args[i].Value; value != masked.Value {
			(*s)[value], own = true, append(own, value)
		}
	}
	for _, change := range changes {
		if _, name, isHeader := strings.Cut(change.Part, " header "); isHeader {
			for _, value := range change.After {
				if !slices.Contains(change.Before, value) && (secret.Value(name, value) != value || madeFrom(own, value)) {
					(*s)[value] = true
				}
			}
		} else if change.Part == "query" {
			for _, piece := range pieces(change.After[0]) {
				if name, value, _ := strings.Cut(piece, "="); !slices.Contains(pieces(change.Before[0]), piece) && (own != nil || secret.IsName(name)) {
					(*s)[value] = true
				}
			}
		}
	}
	delete(*s, "")
}

// madeFrom reports that a value may come from one of the arguments, which can have {variables}.
func madeFrom(arguments []string, value string) bool {
	return slices.ContainsFunc(arguments, func(text string) bool { return strings.Contains(value, text) || strings.Contains(text, "{") })
}

func pieces(query string) []string { return strings.Split(strings.TrimPrefix(query, "?"), "&") }

func (s secrets) has(value string) bool { return s[value] }

func (s secrets) hide(text string) string {
	if s[text] {
		return secret.Mask
	}
	for _, value := range slices.SortedFunc(maps.Keys(s), func(a, b string) int { return cmp.Compare(len(b), len(a)) }) {
		if len(value) >= shortestEmbedded {
			text = strings.ReplaceAll(text, value, secret.Mask)
		}
	}
	return text
}

// hideQuery works on a query or a whole target. With byName, the caller's own secrets go too.
func (s secrets) hideQuery(text string, byName bool) string {
	parts := strings.Split(text, "&")
	for i, part := range parts {
		if name, value, found := strings.Cut(part, "="); found && (s[value] || secret.IsDeclaredParam(paramName(name)) || (byName && secret.IsName(name))) {
			parts[i] = name + "=" + secret.Mask
		}
	}
	return s.hide(strings.Join(parts, "&"))
}

// paramName takes away the path that comes before a query's first name.
func paramName(text string) string {
	if _, name, found := strings.Cut(text, "?"); found {
		return name
	}
	return text
}

// collectParams adds the credentials in a URL's query that a guard would read.
func (s *secrets) collectParams(url string) {
	_, query, _ := strings.Cut(url, "?")
	for _, piece := range pieces(query) {
		name, value, _ := strings.Cut(piece, "=")
		if value == "" || !secret.IsDeclaredParam(name) {
			continue
		}
		if *s == nil {
			*s = secrets{}
		}
		(*s)[value] = true
		(*s)[string(escape.DecodeParam(nil, []byte(value)))] = true
	}
}

func (s secrets) hideHeaders(lines []string) {
	for i, line := range lines {
		if name, value, _ := strings.Cut(line, ":"); s.hide(strings.TrimSpace(value)) != strings.TrimSpace(value) {
			lines[i] = name + ": " + s.hide(strings.TrimSpace(value))
		}
	}
}

// mask hides the secrets wherever a filter's work shows.
func (r *Report) mask() {
	r.secrets.collectParams(r.Request)
	s := r.secrets
	if len(s) == 0 {
		return
	}
	r.Request = secrets{}.hideQuery(r.Request, false)
	for i := range r.Hops {
		hop := &r.Hops[i]
		hop.Path = s.hide(hop.Path)
		for name, value := range hop.Variables {
			hop.Variables[name] = s.hide(value)
		}
	}
	for _, step := range r.Steps {
		for i, remark := range step.Remarks {
			step.Remarks[i] = s.hide(remark)
		}
		for _, change := range step.Changes {
			for _, values := range [][]string{change.Before, change.After} {
				for i, value := range values {
					if values[i] = s.hide(value); change.Part == "query" {
						values[i] = s.hideQuery(value, false)
					}
				}
			}
		}
	}
	if u := r.Upstream; u != nil {
		_, body, _ := strings.Cut(u.Raw, "\r\n\r\n")
		u.Target = s.hideQuery(u.Target, false)
		s.hideHeaders(u.Headers)
		u.Raw = u.Method + " " + u.Target + " HTTP/1.1\r\n" + strings.Join(u.Headers, "\r\n") + "\r\n\r\n" + s.hide(body)
	}
	s.hideHeaders(r.Response.Headers)
	if r.Response.Body = s.hide(r.Response.Body); r.Response.Failure != nil {
		r.Response.Failure.Cause = s.hide(r.Response.Failure.Cause)
	}
}

// HoldsSecret reports whether one of a predicate's or a filter's arguments is a secret.
func HoldsSecret(spec conf.Spec) bool { return !slices.Equal(spec.Args, secret.Spec(spec).Args) }
