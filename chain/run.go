package chain

import (
	"bytes"
	"errors"
	"log/slog"
	"net/http"
	"runtime/debug"
	"slices"

	"sluice/chain/escape"
)

// Endpoint is the gateway's side of a run.
type Endpoint interface {
	// Serve makes the response once the pre phase is through. It may run another chain.
	Serve(*Exchange) error
	// Recover may improve on the built-in error reply, before the error filters see it.
	Recover(*Exchange)
}

// frame is one run of a chain. There are several when a request is forwarded.
type frame struct {
	chain    *Chain
	endpoint Endpoint
	outcomes int // where its steps' outcomes start
	posted   int // post has run for the steps from here up to entered
	entered  int
	failure  error  // the latest of the pre phase or the endpoint
	culprit  string // the filter that it came from
}

// run is a chain at work on an exchange.
type run struct {
	*Exchange
	steps    []Step
	endpoint Endpoint
	depth    int // its frame
	base     int // its outcomes
}

// Run takes the exchange through pre, the endpoint and post. It always leaves a response.
func (c *Chain) Run(x *Exchange, endpoint Endpoint) {
	x.Request.exchange, x.Response.exchange = x, x
	if len(x.frames) == 0 {
		x.original.note(&x.Request)
		x.Request.source = x.Request.Stream
	}
	r := run{x, c.steps, endpoint, len(x.frames), len(x.outcomes)}
	x.frames, x.answered = append(x.frames, frame{chain: c, endpoint: endpoint, outcomes: r.base}), false
	for range c.steps {
		x.outcomes = append(x.outcomes, undecided)
	}

	if err := r.enter(0); err != nil {
		r.fail(r.frame().culprit, err)
	}
	entered := r.frame().entered
	posted := entered
	for ; posted > 0; posted-- {
		step := &r.steps[posted-1]
		if step.Post == nil || r.postedFurtherIn(step) {
			continue
		}
		if err := r.call(posted-1, "post", step.Post); err != nil {
			r.fail(step.Name, err)
			break
		}
	}
	x.frames[r.depth].posted, x.frames[r.depth].entered = posted, entered
	if r.depth == 0 {
		x.review(true)
		if len(x.lastEdits) > 0 {
			x.runLastEdits()
		}
	}
}

// AfterFilters has edit work on the response that the client gets, after the last post phase. Unlike
// a Post, it outlasts a retry, a fallback and a failure. The latest edit runs first.
func (x *Exchange) AfterFilters(edit func(*Exchange)) { x.lastEdits = append(x.lastEdits, edit) }

func (x *Exchange) runLastEdits() {
	for _, edit := range slices.Backward(x.lastEdits) {
		if err := skip(edit, x); err != nil {
			x.Refuse(err)
		}
	}
}

func (r *run) frame() *frame { return &r.frames[r.depth] }

// enter runs the pre phase from a step on, and then the endpoint. The frame tells how far it got.
func (r *run) enter(from int) error {
	for i := from; i < len(r.steps); i++ {
		step := &r.steps[i]
		err := r.call(i, "pre", step.Pre)
		leftOut := r.outcomes[r.base+i] == Skipped || r.outcomes[r.base+i] == Disabled
		if err == nil && leftOut && step.Skipped != nil {
			err = skip(step.Skipped, r.Exchange)
		}
		if err != nil {
			return r.stop(i, step.Name, err)
		} else if r.answered {
			return r.stop(i+1, "", nil)
		}
		if step.Around != nil && !leftOut {
			return r.around(i)
		}
	}
	return r.stop(len(r.steps), "", serve(r.endpoint, r.Exchange))
}

func (r *run) stop(entered int, culprit string, err error) error {
	f := r.frame()
	if f.entered = entered; err != nil {
		f.failure, f.culprit = err, culprit
	}
	return err
}

// call runs one phase of a step, if the step has it and applies to the request.
func (r *run) call(i int, name string, phase func(*Exchange) error) (err error) {
	step := &r.steps[i]
	if r.outcomes[r.base+i] == undecided {
		err = r.decide(i, name)
	}
	outcome := &r.outcomes[r.base+i]
	if err != nil || phase == nil || *outcome == Skipped || *outcome == Disabled {
		return err
	}
	if r.Trace == nil {
		err = guarded(phase, r.Exchange)
	} else {
		err = r.Trace.call(r.Exchange, step, name, phase)
	}
	if err != nil {
		*outcome = Failed
	} else if *outcome == due {
		*outcome = Success
	}
	return err
}

// decide settles, once for all phases, whether a step applies.
func (r *run) decide(i int, phase string) (err error) {
	step, outcome := &r.steps[i], due
	if step.Disabled {
		outcome = Disabled
	} else if step.Applies != nil {
		var applies bool
		if applies, err = ask(step.Applies, r.Exchange); err != nil {
			outcome = Failed
		} else if !applies {
			outcome = Skipped
		}
	}
	if r.outcomes[r.base+i] = outcome; r.Trace != nil && outcome != due {
		r.Trace.note(r.Exchange, step, phase, outcome)
	}
	return err
}

// postedFurtherIn reports that a global or default filter has already worked on this response, in
// the route that the request was forwarded to.
func (r *run) postedFurtherIn(step *Step) bool {
	if step.shared == 0 {
		return false
	}
	for _, inner := range r.frames[r.depth+1:] {
		for i := inner.posted; i < inner.entered; i++ {
			if inner.chain.steps[i].shared == step.shared && r.outcomes[inner.outcomes+i] == Success {
				return true
			}
		}
	}
	return false
}

func (r *run) fail(filter string, err error) {
	r.replaceResponse(r.depth)
	r.Refuse(err)
	r.Failure.Filter = filter
	r.endpoint.Recover(r.Exchange)
	r.addFailureHeader()
	r.answered = true
	for i := range r.steps {
		step := &r.steps[i]
		if step.Error == nil {
			continue
		}
		if err := r.call(i, "error", step.Error); err != nil {
			slog.Error("an error filter failed", "route", r.RouteID, "filter", step.Name, "cause", err)
			r.replaceResponse(r.depth)
			r.errorReply()
			r.addFailureHeader()
			return
		}
	}
}

// replaceResponse notes that the work of the frames beyond depth is being thrown away.
func (x *Exchange) replaceResponse(depth int) {
	x.review(false)
	for i := depth + 1; i < len(x.frames); i++ {
		x.frames[i].posted = x.frames[i].entered
	}
}

// Attempt runs try, which may run a chain to improve on the present error reply. Unless it
// succeeds, the built-in reply to the failure is put back. Either way, the failure stands.
//
// Try gets only those of the client's headers that no filter removed, and none that a filter added.
func (x *Exchange) Attempt(try func() bool) bool {
	failure, route, depth := x.Failure, x.RouteID, len(x.frames)-1
	fields := slices.Clone(x.Request.Header.fields)
	x.clearReserved()
	x.keepClientFields()
	x.Intercept(nil)
	succeeded := try() && x.Failure == failure
	x.Request.Header.fields = append(x.Request.Header.fields[:0], fields...)
	if x.Failure, x.RouteID = failure, route; !succeeded {
		x.replaceResponse(depth)
		x.errorReply()
	}
	return succeeded
}

// clearReserved lets the filters that a failure kept from their turn remove the headers that only they may write.
func (x *Exchange) clearReserved() {
	for _, f := range x.frames {
		for i := f.entered; i < len(f.chain.steps); i++ {
			if skipped := f.chain.steps[i].Skipped; skipped != nil {
				_ = skip(skipped, x) // the request has failed already
			}
		}
	}
}

// Finish runs the done phase of every chain that the exchange went through, and counts the outcomes.
func (x *Exchange) Finish() {
	for depth, f := range x.frames {
		r := run{Exchange: x, steps: f.chain.steps, depth: depth, base: f.outcomes}
		for i := range r.steps {
			step := &r.steps[i]
			if step.done != nil {
				if err := r.call(i, "done", step.done); err != nil {
					slog.Error("a filter failed after the reply", "route", x.RouteID, "filter", step.Name, "cause", err)
				}
			}
			if !x.DryRun {
				step.Tally.count(x.Shard, x.outcomes[r.base+i])
			}
		}
	}
}

func guarded(phase func(*Exchange) error, x *Exchange) (err error) {
	defer contain(&err)
	return phase(x)
}

func skip(skipped func(*Exchange), x *Exchange) (err error) {
	defer contain(&err)
	skipped(x)
	return nil
}

func ask(applies func(*Exchange) (bool, error), x *Exchange) (_ bool, err error) {
	defer contain(&err)
	return applies(x)
}

func serve(endpoint Endpoint, x *Exchange) (err error) {
	defer contain(&err)
	if err := x.Request.check(); err != nil {
		return err
	}
	if x.Endpoint == &diverted {
		x.Intercept(nil) // the route that was left asked for it
	}
	if interceptor := x.interceptor(); interceptor != nil {
		return interceptor.Intercept(x, Upstream{x, endpoint})
	}
	return endpoint.Serve(x)
}

func contain(err *error) {
	if value := recover(); value != nil {
		*err = &Panic{Value: value, Stack: debug.Stack()}
	}
}

var errBadRequestLine = errors.New("a filter left a method or query that cannot be sent")

// check holds what the filters made of the request line to the rules for a client's.
func (r *Request) check() error {
	if !bytes.Equal(r.Path, r.RoutedPath) {
		if err := escape.CheckPath(r.Path); errors.Is(err, escape.ErrBadPath) {
			return err
		} else if err != nil {
			return Fail(http.StatusBadRequest, err)
		}
	}
	if !ValidName(r.Method) || (len(r.Query) > 0 && r.Query[0] != '?') {
		return errBadRequestLine
	}
	for _, c := range r.Query {
		if c <= ' ' || c == 0x7f {
			return errBadRequestLine
		}
	}
	return nil
}
