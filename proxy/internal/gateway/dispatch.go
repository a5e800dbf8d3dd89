package gateway

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/router"
)

// maxHops is how often a request may be forwarded to another route.
const maxHops = 8

var errLoop = chain.Fail(http.StatusLoopDetected, errors.New("the request was forwarded more than 8 times"))

// dispatch takes the request through the route for its present path.
func (f *flight) dispatch() {
	table := f.snapshot.table
	matched, err := f.match()
	if err != nil {
		f.route, f.unrouted = nil, err
		table.Unrouted.Run(&f.x, f)
		return
	}
	if f.route = f.snapshot.routes[matched.Rank]; !f.recovering {
		f.figures = f.route.stats
	}
	matched.Chain.Run(&f.x, f)
}

// stage stands in for the table and the upstreams while a request is only being explained.
type stage interface {
	match(*chain.Exchange) (*router.Route, error)
	send(*chain.Exchange) error
}

func (f *flight) match() (*router.Route, error) {
	if f.stage != nil {
		return f.stage.match(&f.x)
	}
	return f.snapshot.table.Match(&f.x)
}

// Abandoned lets a filter that waits find out that the client has left.
func (f *flight) Abandoned() error {
	if f.caller != nil && f.caller.gone() {
		return errClientGone
	}
	return nil
}

// Undo frees what an attempt holds once its outcome is thrown away: its connection, its place at the
// service, and the request's one use of the error_path.
func (f *flight) Undo() {
	f.trip.reset()
	f.recovered = f.recovering
}

// Serve is the endpoint of every chain.
func (f *flight) Serve(x *chain.Exchange) error {
	switch {
	case f.route == nil:
		return f.unrouted
	case x.Endpoint.Kind == conf.NoOp:
		x.Respond(http.StatusOK, nil)
		return nil
	case x.Endpoint.Kind == conf.Forward:
		return f.forward(x)
	case f.stage != nil:
		return f.stage.send(x)
	case x.Endpoint == f.route.endpoint:
		return f.trip.forward(x, f.route.service)
	}
	return f.trip.forward(x, f.gateway.chosenService(f.snapshot, *x.Endpoint))
}

// forward takes the request through another route.
func (f *flight) forward(x *chain.Exchange) error {
	if len(f.forwarders) == maxHops {
		return errLoop
	}
	route, inherited := f.route, f.inherited
	f.inherited = inherited.shortest(route.timeouts)
	if isFallback := x.Endpoint.Target == ""; isFallback {
		f.inherited = timeouts{} // those were for the call that failed
	}
	depth := len(f.forwarders)
	f.forwarders = append(f.forwarders, route)
	f.dispatch()
	f.forwarders = slices.Delete(f.forwarders, depth, len(f.forwarders))
	f.route, f.inherited = route, inherited
	return nil
}

// errorHandling is the global [errors] and error_path, perhaps with a route's own on top.
type errorHandling struct {
	path  string
	pages chain.ErrorPages
	own   conf.Errors // the topmost
}

func (e errorHandling) with(own conf.Errors) errorHandling {
	e.own = own
	if e.path = cmp.Or(own.Path, e.path); len(own.Pages) > 0 {
		e.pages = append(chain.ErrorPages{own.Pages}, e.pages...)
	}
	return e
}

// errorHandling is the present route's, on top of those of the routes that forwarded the request.
func (f *flight) errorHandling() errorHandling {
	if f.route != nil && len(f.forwarders) == 0 {
		return f.route.errors
	}
	handling := f.snapshot.errors
	for _, route := range f.forwarders {
		handling = handling.with(route.errors.own)
	}
	if f.route != nil {
		handling = handling.with(f.route.errors.own)
	}
	return handling
}

// Recover hands a failure to the error_path, once per request, or else gives it its configured body.
func (f *flight) Recover(x *chain.Exchange) {
	handling := f.errorHandling()
	if handling.path != "" && !f.recovered && x.Failure.Status != statusClientGone {
		f.recovering, f.recovered = true, true
		answered := x.Attempt(func() bool { return f.askErrorRoute(handling.path) })
		if f.recovering = false; answered {
			return
		}
	}
	handling.pages.Apply(x)
}

// askErrorRoute routes a GET for the path, with the client's headers and the failure's facts.
func (f *flight) askErrorRoute(path string) bool {
	x, failure := &f.x, f.x.Failure
	request, header := &x.Request, &x.Request.Header
	f.trip.reset()
	method, sentPath, query, routedPath, route := request.Method, request.Path, request.Query, request.RoutedPath, f.route
	deadline, inherited := x.Deadline, f.inherited
	defer func() {
		x.Deadline, f.inherited = deadline, inherited
		request.Method, request.Path, request.Query, request.RoutedPath, f.route = method, sentPath, query, routedPath, route
	}()

	cause := failure.Error()
	if _, panicked := errors.AsType[*chain.Panic](failure); panicked {
		cause = "panic"
	}
	for _, field := range [...][2]string{
		{"X-Error-Status", strconv.Itoa(failure.Status)}, {"X-Error-Cause", cause[:min(len(cause), maxErrorField)]},
		{"X-Error-Method", string(method)}, {"X-Error-Path", string(request.OriginalPath[:min(len(request.OriginalPath), maxErrorField)])},
		{"X-Error-Route", x.RouteID}, {"X-Error-Filter", failure.Filter},
	} {
		request.DropAliases(field[0])
		header.Set(field[0], []byte(field[1]))
	}
	// The error page is wanted whole, whatever was asked of the page that failed.
	for _, name := range [...]string{
		"Content-Length", "Content-Type", "Content-Encoding", "Trailer", "Expect", "Upgrade",
		"Range", "If-Range", "If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since",
	} {
		header.Del(name)
	}
	request.SetBody(nil)
	x.Deadline, f.inherited = time.Time{}, timeouts{}
	request.Method, request.Path, request.Query, request.PreserveHost = []byte(http.MethodGet), []byte(path), nil, false
	f.dispatch()

	// A redirect, as to a login page, stands. Any other reply carries the failure's status.
	if status := x.Response.Status; status/100 != 3 || !x.Response.Header.Has("Location") {
		x.Response.Status = failure.Status
		return status/100 == 2 || status == failure.Status
	}
	return true
}

const maxErrorField = 1 << 10
