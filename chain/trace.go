package chain

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Trace is a request's execution summary.
type Trace struct {
	Notes []Note

	remarks []string // of the filter that is running
}

// Note is one call of a filter, or the decision not to call it.
type Note struct {
	Phase, Filter string
	Outcome       Outcome
	Took          time.Duration
	// Changes name the headers that changed, but not their values, which may be secrets.
	Changes []string

	// List is "global", "default" or "route", and Index is the filter's place in that list.
	List  string
	Index int
	// Depth is 0 in the first chain that the request entered, 1 in the next, and so on.
	Depth int
	// Edits are the changes with their values.
	Edits   []Edit
	Remarks []string
}

// Edit is a change to one part of an exchange, such as "path" or "request header accept". A part
// that is absent has no values.
type Edit struct {
	Part          string
	Before, After []string
}

func (n Note) String() string {
	text := fmt.Sprintf("%s %s %s", n.Phase, n.Filter, n.Outcome)
	if n.Outcome == Success || n.Outcome == Failed {
		text += fmt.Sprintf(" %.1fus", float64(n.Took.Nanoseconds())/1e3)
	}
	return strings.Join(slices.Concat([]string{text}, n.Changes, n.Remarks), "; ")
}

// Remark adds a sentence to the note of the filter that is running, such as what a dry run left out.
func (t *Trace) Remark(text string) { t.remarks = append(t.remarks, text) }

// note records that a step's turn came.
func (t *Trace) note(x *Exchange, step *Step, phase string, outcome Outcome) *Note {
	t.Notes = append(t.Notes, Note{
		Phase: phase, Filter: step.Name, Outcome: outcome, Remarks: t.remarks,
		List: [...]string{"global", "default", "route"}[step.list], Index: int(step.index), Depth: x.depthOf(step),
	})
	t.remarks = nil
	return &t.Notes[len(t.Notes)-1]
}

// depthOf finds the latest run of the step's chain.
func (x *Exchange) depthOf(step *Step) (depth int) {
	for i, f := range x.frames {
		for j := range f.chain.steps {
			if &f.chain.steps[j] == step {
				depth = i
			}
		}
	}
	return depth
}

// call runs one phase of a step, and notes what it changed.
func (t *Trace) call(x *Exchange, step *Step, name string, phase func(*Exchange) error) error {
	before, start := stateOf(x), time.Now()
	err := guarded(phase, x)
	took, note := time.Since(start), t.note(x, step, name, Success)
	if note.Took = took; err != nil {
		note.Outcome = Failed
	}
	for _, edit := range before.editsTo(stateOf(x)) {
		note.Changes = append(note.Changes, edit.summary())
		note.Edits = append(note.Edits, edit)
	}
	return err
}

func (e Edit) summary() string {
	switch {
	case e.Before == nil:
		return "added " + e.Part
	case e.After == nil:
		return "removed " + e.Part
	case e.Part == "method" || e.Part == "path" || e.Part == "status":
		return fmt.Sprintf("%s %s -> %s", e.Part, e.Before[0], e.After[0])
	}
	return "changed " + e.Part
}

// state maps each part of an exchange that a filter can change to its content.
type state map[string][]string

// hidden starts the end of a content that only serves to notice a change.
const hidden = "\x00"

func stateOf(x *Exchange) state {
	s := state{
		"method": {string(x.Request.Method)}, "path": {string(x.Request.Path)}, "query": {string(x.Request.Query)},
		"status":        {strconv.Itoa(x.Response.Status)},
		"endpoint":      {x.destination()},
		"request body":  {x.Request.identity()},
		"response body": {x.Response.identity()},
	}
	for side, header := range map[string]*Header{"request": &x.Request.Header, "response": &x.Response.Header} {
		for i := range header.Len() {
			part := side + " header " + strings.ToLower(string(header.Name(i)))
			s[part] = append(s[part], string(header.Value(i)))
		}
	}
	return s
}

func (x *Exchange) destination() (text string) {
	if x.Endpoint != nil {
		text = fmt.Sprint(*x.Endpoint)
	}
	if x.Request.PreserveHost {
		text += " with the request's Host"
	}
	return text
}

func (m *Message) identity() string {
	size := "a stream"
	if m.Length >= 0 {
		size = fmt.Sprintf("%d bytes", m.Length)
	}
	return fmt.Sprintf("%s%s%p %T", size, hidden, m.Body, m.Stream)
}

func (s state) editsTo(next state) (edits []Edit) {
	parts := slices.AppendSeq(slices.Collect(maps.Keys(s)), maps.Keys(next))
	slices.Sort(parts)
	for _, part := range slices.Compact(parts) {
		if !slices.Equal(s[part], next[part]) {
			edits = append(edits, Edit{part, visible(s[part]), visible(next[part])})
		}
	}
	return edits
}

func visible(contents []string) (shown []string) {
	for _, content := range contents {
		content, _, _ = strings.Cut(content, hidden)
		shown = append(shown, content)
	}
	return shown
}
