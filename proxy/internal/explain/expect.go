package explain

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"sluice/conf"
	"sluice/proxy/internal/secret"
)

// disappoints says how the report differs from an expectation, if it does.
func (r *Report) disappoints(expected conf.Expectation) string {
	got, subject := r.actual(expected), strings.TrimSpace(expected.Key+" "+expected.Header)
	text, isText := expected.Want.(string)
	switch {
	case strings.HasPrefix(expected.Key, "upstream_") && r.Upstream == nil && (expected.Key != "upstream_uri" || expected.Want != false):
		return fmt.Sprintf("expected something of %s, but nothing goes upstream%s", subject, r.why())
	case !isText && expected.Want == (got != nil):
		return ""
	case isText && expected.Key == "route" && slices.Contains(got, text):
		return ""
	case isText && got != nil && strings.Join(got, ", ") == text:
		return ""
	}
	shown := func(values ...string) string {
		text := strings.Join(values, ", ")
		if secret.IsName(expected.Header) || slices.ContainsFunc(got, r.secrets.has) {
			text = secret.Mask
		} else if expected.Key == "upstream_query" {
			text = r.secrets.hideQuery(text, true)
		}
		return strconv.Quote(r.secrets.hide(text))
	}
	want, actual := map[any]string{true: "one", false: "none"}[expected.Want], "none"
	if isText {
		want = shown(text)
	}
	if got != nil {
		actual = shown(got...)
	}
	return fmt.Sprintf("%s: expected %s, got %s%s", subject, want, actual, r.why())
}

// why gives the circumstances that a reader of a failed test would ask about first.
func (r *Report) why() (text string) {
	for _, hop := range r.Hops {
		if hop.Group != nil {
			text += fmt.Sprintf("; group %q drew %q", hop.Group.Name, hop.Route.ID)
		}
	}
	if failure := r.Response.Failure; failure != nil && failure.Filter != "" {
		text += fmt.Sprintf("; %s fails with %d: %s", failure.Filter, failure.Status, r.secrets.hide(failure.Cause))
	} else if failure != nil {
		text += fmt.Sprintf("; the gateway answers %d: %s", failure.Status, r.secrets.hide(failure.Cause))
	}
	return text
}

// actual returns the values that an expectation is about, or nil if there are none.
func (r *Report) actual(expected conf.Expectation) (values []string) {
	switch expected.Key {
	case "route":
		for _, hop := range r.Hops {
			if hop.Route == nil {
				break // an error_path's route does not make it a routed request
			}
			values = append(values, hop.Route.ID)
		}
		return values
	case "status":
		return []string{strconv.Itoa(r.Response.Status)}
	case "response_headers":
		return valuesOf(r.Response.Headers, expected.Header)
	}
	if r.Upstream == nil {
		return nil
	}
	path, query, hasQuery := strings.Cut(r.Upstream.Target, "?")
	switch expected.Key {
	case "upstream_headers":
		return valuesOf(r.Upstream.Headers, expected.Header)
	case "upstream_query":
		if !hasQuery {
			return nil
		}
	}
	return []string{map[string]string{
		"upstream_uri": r.Upstream.URI, "upstream_method": r.Upstream.Method, "upstream_path": path, "upstream_query": query,
	}[expected.Key]}
}
