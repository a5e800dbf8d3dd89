package chain

import (
	"errors"
	"time"

	"sluice/conf"
)

// Next is the rest of a request's way, as a filter's Around phase sees it: the later filters' pre
// phase and the endpoint.
type Next struct {
	run  run
	from int
	held int // its place in Exchange.held
}

// heldRequest is a request as it was when an Around phase began.
type heldRequest struct {
	request           Request // of its header and trailer, only the number of fields counts
	fields            int     // where its fields start in heldFields
	variables, values int     // how many there were
	routeID           string
	endpoint          *conf.Endpoint
	failure           *Failure // that of an error_path's request
	whole, used       bool
}

func (r *run) around(i int) (err error) {
	step := &r.steps[i]
	r.frame().entered, r.frame().failure = i+1, nil
	r.held = append(r.held, heldRequest{})
	if r.Trace != nil {
		r.Trace.note(r.Exchange, step, "around", Success)
	}
	r.outcomes[r.base+i] = Success
	err = surround(step.Around, Next{*r, i + 1, len(r.held) - 1})
	if f := r.frame(); err != nil && !errors.Is(err, f.failure) {
		f.failure, f.culprit, r.outcomes[r.base+i] = err, step.Name, Failed
	}
	return err
}

func surround(around func(*Exchange, Next) error, next Next) (err error) {
	defer contain(&err)
	return around(next.run.Exchange, next)
}

// Hold keeps the request, so that it can be sent more than once. Call it before Run. It reports
// false for a body over the limit, which then streams as it would have. So does a body that the
// Budget has no room for, if the caller goes on in spite of ErrNoMemory.
func (n Next) Hold(bodyLimit int64) (bool, error) {
	x := n.run.Exchange
	request := &x.Request
	err := request.buffer(bodyLimit)
	if errors.Is(err, ErrTooLarge) {
		err = nil
	} else if err != nil && !errors.Is(err, ErrNoMemory) {
		return false, err
	}
	x.held[n.held] = heldRequest{
		request: *request, fields: len(x.heldFields), variables: len(x.variables), values: len(x.values),
		routeID: x.RouteID, endpoint: x.Endpoint,
		failure: x.Failure, whole: request.Stream == nil,
	}
	if endpoint, ok := n.run.endpoint.(interface{ Held() }); ok {
		endpoint.Held()
	}
	x.heldFields = append(append(x.heldFields, request.Header.fields...), request.Trailer.fields...)
	return request.Stream == nil, err
}

var errNotHeld = errors.New("a filter ran the rest of the chain twice without holding the whole request")

// Run goes on with the chain, and leaves a response or returns the failure. After Hold, each call
// starts from the same request and an empty response.
func (n Next) Run() error {
	if err := n.begin(); err != nil {
		return err
	}
	return n.run.enter(n.from)
}

// Divert is Run by another way: past the later filters, to the route for the request's path. To
// give it another path, Rewind first.
func (n Next) Divert() error {
	if err := n.begin(); err != nil {
		return err
	}
	for i := n.from; i < len(n.run.steps); i++ {
		if skipped := n.run.steps[i].Skipped; skipped != nil {
			skipped(n.run.Exchange)
		}
	}
	n.run.Endpoint = &diverted
	return n.run.stop(n.from, "", serve(n.run.endpoint, n.run.Exchange))
}

var diverted = conf.Endpoint{Kind: conf.Forward}

func (n Next) begin() error {
	err := n.Rewind()
	n.run.held[n.held].used = true
	return err
}

// Rewind undoes the last Run, if there was one. What the caller then changes holds for the next only.
func (n Next) Rewind() error {
	x := n.run.Exchange
	held := &x.held[n.held]
	if !held.used {
		return nil
	} else if !held.whole {
		return errNotHeld
	}
	if endpoint, ok := n.run.endpoint.(interface{ Undo() }); ok {
		endpoint.Undo()
	}
	// A header's text only grows, so the old fields still point into it.
	header, trailer := x.Request.Header, x.Request.Trailer
	fields := x.heldFields[held.fields:]
	header.fields = append(header.fields[:0], fields[:held.request.Header.Len()]...)
	trailer.fields = append(trailer.fields[:0], fields[header.Len():][:held.request.Trailer.Len()]...)
	x.Request = held.request
	x.Request.Header, x.Request.Trailer = header, trailer
	x.RouteID, x.Endpoint, x.Failure, x.answered, held.used = held.routeID, held.endpoint, held.failure, false, false
	clear(x.values[held.values:])
	x.variables, x.values = x.variables[:held.variables], x.values[:held.values]
	x.Response.Clear()
	n.run.frame().culprit = ""
	x.replaceResponse(n.run.depth)
	return nil
}

// Endpoint is what Run ends in. A filter may ask it for abilities beyond the interface.
func (n Next) Endpoint() Endpoint { return n.run.endpoint }

// Culprit names the filter that the failure of the last Run came from. It is empty for the endpoint.
func (n Next) Culprit() string { return n.run.frame().culprit }

// pauseStep is how often a pause looks after the client.
const pauseStep = 500 * time.Millisecond

// Pause rewinds, and waits between two runs. It ends early, with a failure, if the client leaves.
func (n Next) Pause(length time.Duration) error {
	if err := n.Rewind(); err != nil {
		return err
	}
	watched, _ := n.run.endpoint.(interface{ Abandoned() error })
	for ; length > pauseStep; length -= pauseStep {
		if time.Sleep(pauseStep); watched != nil {
			if err := watched.Abandoned(); err != nil {
				return err
			}
		}
	}
	time.Sleep(length)
	return nil
}
