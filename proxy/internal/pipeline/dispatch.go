package pipeline

import (
	"errors"
	"net/http"
	"slices"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/forward"
	"sluice/router"
)

// maxHops is how often a request may be forwarded to another route.
const maxHops = 8

var errLoop = chain.Fail(http.StatusLoopDetected, errors.New("the request was forwarded more than 8 times"))

// dispatch takes the request through the route for its present path.
func (r *Request) dispatch() {
	table := r.snapshot.table
	matched, err := r.match()
	if err != nil {
		r.route = nil
		r.unrouted = err
		table.Unrouted.Run(&r.Exchange, r)
		return
	}
	r.route = r.snapshot.routes[matched.Rank]
	if !r.recovering {
		r.stats = r.route.stats
	}
	matched.Chain.Run(&r.Exchange, r)
}

func (r *Request) match() (*router.Route, error) {
	if r.dryRun != nil {
		return r.dryRun.Match(&r.Exchange)
	}
	return r.snapshot.table.Match(&r.Exchange)
}

// Abandoned lets a filter that waits find out that the client has left.
func (r *Request) Abandoned() error {
	if r.Client != nil && r.Client.Gone() {
		return downstream.ErrClientGone
	}
	return nil
}

// Undo frees what an attempt holds once its outcome is thrown away: its connection, its place at the
// service, and the request's one use of the error_path.
func (r *Request) Undo() {
	r.Reset()
	r.recovered = r.recovering
}

// Serve is the endpoint of every chain.
func (r *Request) Serve(x *chain.Exchange) error {
	switch {
	case r.route == nil:
		return r.unrouted
	case x.Endpoint.Kind == conf.NoOp:
		x.Respond(http.StatusOK, nil)
		return nil
	case x.Endpoint.Kind == conf.Forward:
		return r.reroute(x)
	case r.dryRun != nil:
		return r.sendDryRun()
	case x.Endpoint == r.route.endpoint:
		return r.Forward(r.route.service, r.timeouts())
	}
	return r.Forward(r.pipeline.chosenService(r.snapshot, *x.Endpoint), r.timeouts())
}

// timeouts returns the shortest that any route on the request's way sets.
func (r *Request) timeouts() forward.Timeouts { return r.inherited.Shortest(r.route.timeouts) }

// reroute takes the request through another route.
func (r *Request) reroute(x *chain.Exchange) error {
	if len(r.forwarders) == maxHops {
		return errLoop
	}
	route, inherited := r.route, r.inherited
	r.inherited = r.timeouts()
	if isFallback := x.Endpoint.Target == ""; isFallback {
		r.inherited = forward.Timeouts{} // those were for the call that failed
	}
	depth := len(r.forwarders)
	r.forwarders = append(r.forwarders, route)
	r.dispatch()
	r.forwarders = slices.Delete(r.forwarders, depth, len(r.forwarders))
	r.route = route
	r.inherited = inherited
	return nil
}
