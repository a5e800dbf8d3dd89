package pipeline

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/forward"
)

// errorHandling is the global [errors] and error_path, perhaps with a route's own on top.
type errorHandling struct {
	path  string
	pages chain.ErrorPages
	own   conf.Errors // the topmost
}

func (e errorHandling) with(own conf.Errors) errorHandling {
	e.own = own
	e.path = cmp.Or(own.Path, e.path)
	if len(own.Pages) > 0 {
		e.pages = append(chain.ErrorPages{own.Pages}, e.pages...)
	}
	return e
}

// errorHandling is the present route's, on top of those of the routes that forwarded the request.
func (r *Request) errorHandling() errorHandling {
	if r.route != nil && len(r.forwarders) == 0 {
		return r.route.errors
	}
	handling := r.snapshot.errors
	for _, route := range r.forwarders {
		handling = handling.with(route.errors.own)
	}
	if r.route != nil {
		handling = handling.with(r.route.errors.own)
	}
	return handling
}

// Recover hands a failure to the error_path, once per request, or else gives it its configured body.
func (r *Request) Recover(x *chain.Exchange) {
	handling := r.errorHandling()
	if handling.path != "" && !r.recovered && x.Failure.Status != downstream.StatusClientGone {
		r.recovering = true
		r.recovered = true
		answered := x.Attempt(func() bool { return r.askErrorRoute(handling.path) })
		r.recovering = false
		if answered {
			return
		}
	}
	handling.pages.Apply(x)
}

// askErrorRoute routes a GET for the path, with the client's headers and the failure's facts.
func (r *Request) askErrorRoute(path string) bool {
	x, failure := &r.Exchange, r.Exchange.Failure
	request, header := &x.Request, &x.Request.Header
	r.Reset()
	defer r.restore(r.save())

	cause := failure.Error()
	if _, panicked := errors.AsType[*chain.Panic](failure); panicked {
		cause = "panic"
	}
	for _, field := range [...][2]string{
		{"X-Error-Status", strconv.Itoa(failure.Status)}, {"X-Error-Cause", cause[:min(len(cause), maxErrorField)]},
		{"X-Error-Method", string(request.Method)}, {"X-Error-Path", string(request.OriginalPath[:min(len(request.OriginalPath), maxErrorField)])},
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
	x.Deadline = time.Time{}
	r.inherited = forward.Timeouts{}
	request.Method = []byte(http.MethodGet)
	request.Path = []byte(path)
	request.Query = nil
	request.PreserveHost = false
	r.dispatch()

	// A redirect, as to a login page, stands. Any other response carries the failure's status.
	if status := x.Response.Status; status/100 != 3 || !x.Response.Header.Has("Location") {
		x.Response.Status = failure.Status
		return status/100 == 2 || status == failure.Status
	}
	return true
}

const maxErrorField = 1 << 10

// savedRouting is what asking the error route changes.
type savedRouting struct {
	method, path, query, routedPath []byte
	route                           *route
	deadline                        time.Time
	inherited                       forward.Timeouts
}

func (r *Request) save() savedRouting {
	request := &r.Exchange.Request
	return savedRouting{
		method: request.Method, path: request.Path, query: request.Query, routedPath: request.RoutedPath,
		route: r.route, deadline: r.Exchange.Deadline, inherited: r.inherited,
	}
}

func (r *Request) restore(saved savedRouting) {
	request := &r.Exchange.Request
	request.Method = saved.method
	request.Path = saved.path
	request.Query = saved.query
	request.RoutedPath = saved.routedPath
	r.route = saved.route
	r.Exchange.Deadline = saved.deadline
	r.inherited = saved.inherited
}
