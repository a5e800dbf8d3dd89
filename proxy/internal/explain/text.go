package explain

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// page is text for a terminal.
type page struct{ strings.Builder }

// line adds a line, in which a control character from a request or a route shows as an escape.
func (p *page) line(indent int, format string, args ...any) {
	p.WriteString(strings.Repeat("  ", indent))
	for _, c := range fmt.Sprintf(format, args...) {
		if unicode.IsControl(c) && c != '\t' {
			p.WriteString(strings.Trim(strconv.QuoteRune(c), "'"))
		} else {
			p.WriteRune(c)
		}
	}
	p.WriteByte('\n')
}

// Text tells the report in the order in which things happen.
func (r *Report) Text() string {
	var p page
	p.line(0, "%s", r.Request)
	hops, heading := 0, ""
	matchUpTo := func(last int) {
		for ; hops <= last && hops < len(r.Hops); hops++ {
			p.hop(r.Hops[hops], hops > 0)
			heading = ""
		}
	}
	for i := 0; i <= len(r.Steps); i++ {
		if u := r.Upstream; u != nil && u.AfterSteps == i {
			matchUpTo(u.Hop)
			p.upstream(u)
			heading = ""
		}
		if i == len(r.Steps) {
			break
		}
		step := r.Steps[i]
		if matchUpTo(step.Hop); r.heading(step) != heading {
			heading = r.heading(step)
			p.line(0, "")
			p.line(0, "%s", heading)
		}
		p.step(step)
	}
	matchUpTo(len(r.Hops))
	p.response(r)
	return p.String()
}

func (r *Report) heading(step Step) string {
	heading := map[string]string{"pre": "Pre filters", "around": "Pre filters", "post": "Post filters", "error": "Error filters", "done": "After the reply"}[step.Phase]
	if len(r.Hops) > 1 && step.Hop < len(r.Hops) && r.Hops[step.Hop].Route != nil {
		heading += " of " + r.Hops[step.Hop].Route.ID
	}
	return heading
}

func (p *page) hop(hop Hop, again bool) {
	if p.line(0, ""); again {
		p.line(0, "Matched again, as %s", hop.Path)
	}
	if route := hop.Route; route == nil {
		p.line(0, "No route: %s", hop.Refusal)
	} else {
		p.line(0, "Route %s -> %s  (%s)", route.ID, route.URI, route.At)
		for _, predicate := range route.Predicates {
			p.line(1, "holds: %s", predicate)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(hop.Variables)) {
		p.line(1, "{%s} = %s", name, hop.Variables[name])
	}
	if group := hop.Group; group != nil {
		var total int64
		for _, member := range group.Members {
			total += member.Weight
		}
		for _, member := range group.Members {
			p.line(1, "group %s: %s gets %.4g%% of such requests", group.Name, member.ID, 100*float64(member.Weight)/float64(total))
		}
	}
	if len(hop.Near) > 0 {
		p.line(0, "")
		p.line(0, "Came close")
	}
	for _, route := range hop.Near {
		p.line(1, "%s  (%s)", route.ID, route.At)
		for _, predicate := range route.Failed {
			p.line(2, "fails: %s", predicate)
		}
	}
	if hop.MoreNear > 0 {
		p.line(1, "and %d more", hop.MoreNear)
	}
	if len(hop.Later) > 0 {
		p.line(0, "")
		p.line(0, "Would match too, but come later")
	}
	for _, route := range hop.Later {
		p.line(1, "%s  (%s)", route.ID, route.At)
	}
}

func (p *page) step(step Step) {
	outcome := ""
	if step.Outcome != "success" {
		outcome = ": " + step.Outcome
	}
	p.line(1, "%s  (%s, %s)%s", step.Definition, step.Origin, step.At, outcome)
	if step.Phase == "around" {
		p.line(2, "wraps the later filters and the upstream")
	}
	for _, change := range step.Changes {
		before, after := strings.Join(change.Before, " | "), strings.Join(change.After, " | ")
		switch {
		case change.Part == "status" && before == "0":
			p.line(2, "answers with %s", after)
		case change.Before == nil || before == "":
			p.line(2, "+ %s: %s", change.Part, after)
		case change.After == nil || after == "":
			p.line(2, "- %s: %s", change.Part, before)
		default:
			p.line(2, "~ %s: %s -> %s", change.Part, before, after)
		}
	}
	for _, remark := range step.Remarks {
		p.line(2, "%s", remark)
	}
}

func (p *page) upstream(u *Upstream) {
	p.line(0, "")
	switch count := len(u.Instances); {
	case count == 0:
		p.line(0, "To %s, which has no instance here: until it has one, the gateway answers in its place", u.URI)
	case !strings.HasPrefix(u.URI, "lb"):
		p.line(0, "To %s", u.URI)
	case count == 1:
		p.line(0, "To %s, at %s", u.URI, u.Instances[0])
	default:
		p.line(0, "To %s, at one of %d instances, such as %s", u.URI, count, u.Instances[0])
	}
	p.block(u.Raw)
}

func (p *page) block(text string) {
	for line := range strings.Lines(strings.TrimRight(text, "\r\n")) {
		if line = strings.TrimRight(line, "\r\n"); line == "" {
			p.line(0, "")
		} else {
			p.line(1, "%s", line)
		}
	}
}

func (p *page) response(r *Report) {
	p.line(0, "")
	switch failure := r.Response.Failure; {
	case failure != nil && failure.Filter != "":
		p.line(0, "Reply, since %s fails: %s", failure.Filter, failure.Cause)
	case failure != nil:
		p.line(0, "Reply, since it fails: %s", failure.Cause)
	case r.Upstream == nil:
		p.line(0, "Reply, from the gateway itself")
	default:
		p.line(0, "Reply, if the upstream answers %d", r.Upstream.AssumedStatus)
	}
	status := fmt.Sprintf("%d %s", r.Response.Status, http.StatusText(r.Response.Status))
	p.block(strings.Join(slices.Concat([]string{status}, r.Response.Headers, []string{"", r.Response.Body}), "\n"))
}
