package chain

import (
	"bytes"
	"cmp"
	"errors"
	"log/slog"
	"math"
	"net/http"
	"runtime/debug"
	"slices"

	"sluice/chain/escape"
)

// Step is a filter with what the configuration says about its use.
type Step struct {
	Filter
	Name string

	order int
}

// Chain is a route's filters, sorted.
type Chain struct{ steps []Step }

// New sorts filters as Spring does. Default filters count from 1, and so do the route's; a filter
// with an order of its own keeps it; a global one without goes last. On a tie, global filters come
// first, then default ones.
func New(global, defaults, route []Step) *Chain {
	steps := make([]Step, 0, len(global)+len(defaults)+len(route))
	for kind, list := range [...][]Step{global, defaults, route} {
		for i, step := range list {
			switch {
			case step.Order != nil:
				step.order = *step.Order
			case kind == 0:
				step.order = math.MaxInt32
			default:
				step.order = i + 1
			}
			steps = append(steps, step)
		}
	}
	slices.SortStableFunc(steps, func(a, b Step) int { return cmp.Compare(a.order, b.order) })
	return &Chain{steps}
}

// Endpoint makes the response once the pre phase is through.
type Endpoint interface {
	Serve(*Exchange) error
}

// Outcome is how a filter fared with a request.
type Outcome uint8

type frame struct{ chain *Chain }

// Run takes the exchange through pre, the endpoint and post. It always leaves a response.
func (c *Chain) Run(x *Exchange, endpoint Endpoint) {
	x.frames = append(x.frames, frame{c})
	x.answered = false

	entered := 0
	for ; entered < len(c.steps) && !x.answered; entered++ {
		step := &c.steps[entered]
		if step.Pre == nil {
			continue
		}
		if err := guarded(step.Pre, x); err != nil {
			c.fail(x, step.Name, err)
			break
		}
	}
	if !x.answered {
		if err := serve(endpoint, x); err != nil {
			c.fail(x, "", err)
		}
	}
	for entered--; entered >= 0; entered-- {
		step := &c.steps[entered]
		if step.Post == nil {
			continue
		}
		if err := guarded(step.Post, x); err != nil {
			c.fail(x, step.Name, err)
			break
		}
	}
}

func (c *Chain) fail(x *Exchange, filter string, err error) {
	x.Refuse(err)
	x.Failure.Filter = filter
	for i := range c.steps {
		step := &c.steps[i]
		if step.Error == nil {
			continue
		}
		if err := guarded(step.Error, x); err != nil {
			slog.Error("an error filter failed", "route", x.RouteID, "filter", step.Name, "cause", err)
			x.errorReply()
			return
		}
	}
}

// Finish runs the done phase of every chain that the exchange went through.
func (x *Exchange) Finish() {
	for _, f := range x.frames {
		for i := range f.chain.steps {
			if step := &f.chain.steps[i]; step.Done != nil {
				if err := finish(step.Done, x); err != nil {
					slog.Error("a filter failed after the reply", "route", x.RouteID, "filter", step.Name, "cause", err)
				}
			}
		}
	}
}

func guarded(phase func(*Exchange) error, x *Exchange) (err error) {
	defer contain(&err)
	return phase(x)
}

func finish(done func(*Exchange), x *Exchange) (err error) {
	defer contain(&err)
	done(x)
	return nil
}

func serve(endpoint Endpoint, x *Exchange) (err error) {
	defer contain(&err)
	if err := x.Request.check(); err != nil {
		return err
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
