package chain

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"sluice/conf"
)

// Trace is a request's execution summary.
type Trace struct{ Notes []Note }

// Note is one call of a filter, or the decision not to call it.
type Note struct {
	Phase, Filter string
	Outcome       Outcome
	Took          time.Duration
	// Changes name the headers that changed, but not their values, which may be secrets.
	Changes []string
}

func (n Note) String() string {
	text := fmt.Sprintf("%s %s %s", n.Phase, n.Filter, n.Outcome)
	if n.Outcome == Success || n.Outcome == Failed {
		text += fmt.Sprintf(" %.1fus", float64(n.Took.Nanoseconds())/1e3)
	}
	return strings.Join(append([]string{text}, n.Changes...), "; ")
}

func (t *Trace) watch(x *Exchange, filter, name string, phase func(*Exchange) error) error {
	before, start := stateOf(x), time.Now()
	err := guarded(phase, x)
	note := Note{Phase: name, Filter: filter, Took: time.Since(start), Changes: before.changesTo(stateOf(x))}
	if err != nil {
		note.Outcome = Failed
	}
	t.Notes = append(t.Notes, note)
	return err
}

// state maps each part of an exchange that a filter can change to its content.
type state map[string]string

// shown are the parts whose content may appear in a note.
var shown = []string{"method", "path", "status"}

func stateOf(x *Exchange) state {
	s := state{
		"method": string(x.Request.Method), "path": string(x.Request.Path), "query": string(x.Request.Query),
		"status":        fmt.Sprint(x.Response.Status),
		"endpoint":      fmt.Sprint(*orZero(x.Endpoint), x.Request.PreserveHost),
		"request body":  x.Request.identity(),
		"response body": x.Response.identity(),
	}
	for side, header := range map[string]*Header{"request": &x.Request.Header, "response": &x.Response.Header} {
		for i := range header.Len() {
			s[side+" header "+strings.ToLower(string(header.Name(i)))] += string(header.Value(i)) + "\n"
		}
	}
	return s
}

func orZero(e *conf.Endpoint) *conf.Endpoint {
	if e == nil {
		return new(conf.Endpoint)
	}
	return e
}

func (m *Message) identity() string { return fmt.Sprintf("%p %d %T", m.Body, m.Length, m.Stream) }

func (s state) changesTo(next state) (changes []string) {
	parts := slices.AppendSeq(slices.Collect(maps.Keys(s)), maps.Keys(next))
	slices.Sort(parts)
	for _, part := range slices.Compact(parts) {
		old, had := s[part]
		now, has := next[part]
		switch {
		case !had:
			changes = append(changes, "added "+part)
		case !has:
			changes = append(changes, "removed "+part)
		case old == now:
		case slices.Contains(shown, part):
			changes = append(changes, fmt.Sprintf("%s %s -> %s", part, old, now))
		default:
			changes = append(changes, "changed "+part)
		}
	}
	return changes
}
