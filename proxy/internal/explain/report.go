// Package explain takes a made-up request through the real router and filters without sending it,
// and reports what happened. Route tests are checked against such reports.
package explain

import (
	"slices"

	"sluice/proxy/internal/definition"
	"sluice/proxy/internal/secret"
	"sluice/router"
)

// Report is what would become of a request.
type Report struct {
	Request string `json:"request"`
	// Route is the id that the request is counted under, or empty.
	Route string `json:"route"`
	// Timed reports that the outcome could be another at another time.
	Timed bool   `json:"timed"`
	Hops  []Hop  `json:"hops"`
	Steps []Step `json:"steps"`
	// Upstream is nil if nothing would be sent.
	Upstream *Upstream `json:"upstream,omitempty"`
	Response Response  `json:"response"`

	secrets secrets
}

// Drew reports that the request took this route of a weighted group.
func (r *Report) Drew(id string) bool {
	return slices.ContainsFunc(r.Hops, func(hop Hop) bool { return hop.Group != nil && hop.Route.ID == id })
}

// Hop is one match. A forward: address and an error_path each make another.
type Hop struct {
	Path      string            `json:"path"`
	Route     *Route            `json:"route,omitempty"`
	Refusal   string            `json:"refusal,omitempty"`
	Variables map[string]string `json:"variables,omitempty"`
	Group     *Group            `json:"group,omitempty"`
	Near      []Route           `json:"near,omitempty"`
	MoreNear  int               `json:"moreNear,omitempty"`
	Later     []Route           `json:"later,omitempty"`
}

// Route is a route's definition.
type Route struct {
	ID         string   `json:"id"`
	URI        string   `json:"uri"`
	Order      int      `json:"order"`
	At         string   `json:"at"`
	Predicates []string `json:"predicates"`
	Failed     []string `json:"failed,omitempty"`
}

// Group is the routes among which a request is drawn.
type Group struct {
	Name    string   `json:"name"`
	Members []Member `json:"members"`
}

// Member is a route of a Group.
type Member struct {
	ID     string `json:"id"`
	Weight int64  `json:"weight"`
}

// Step is one phase of one filter.
type Step struct {
	Hop        int      `json:"hop"`
	Phase      string   `json:"phase"`
	Filter     string   `json:"filter"`
	Definition string   `json:"definition"`
	Origin     string   `json:"origin"`
	At         string   `json:"at"`
	Outcome    string   `json:"outcome"`
	Remarks    []string `json:"remarks,omitempty"`
	Changes    []Change `json:"changes,omitempty"`
}

// Change is what a step did to one part of the exchange. A part that is absent has no values.
type Change struct {
	Part   string   `json:"part"`
	Before []string `json:"before,omitempty"`
	After  []string `json:"after,omitempty"`
}

// Upstream is the request as the first upstream would get it.
type Upstream struct {
	URI string `json:"uri"`
	// Instances are where it could go. The Host header is for the first.
	Instances []string `json:"instances"`
	// Hop is the one that sends it, and AfterSteps is how many of the steps come before that.
	Hop        int `json:"hop"`
	AfterSteps int `json:"afterSteps"`
	// AssumedStatus is that of the made-up reply.
	AssumedStatus int `json:"assumedStatus"`

	Method  string   `json:"method"`
	Target  string   `json:"target"`
	Headers []string `json:"headers"`
	Raw     string   `json:"raw"`
}

// Response is the reply as the filters leave it.
type Response struct {
	Status  int      `json:"status"`
	Headers []string `json:"headers"`
	Body    string   `json:"body,omitempty"`
	Failure *Failure `json:"failure,omitempty"`
}

// Failure is why the gateway would answer by itself.
type Failure struct {
	Status int    `json:"status"`
	Filter string `json:"filter,omitempty"`
	Cause  string `json:"cause"`
}

func describeRoute(route *router.Route, failed []int) Route {
	d := route.Definition
	described := Route{ID: d.ID, URI: secret.Text(d.Endpoint.String()), Order: d.Order, At: d.Place.String(), Predicates: definition.Lines(secret.Specs(d.Predicates))}
	for _, i := range failed {
		described.Failed = append(described.Failed, described.Predicates[i])
	}
	return described
}
