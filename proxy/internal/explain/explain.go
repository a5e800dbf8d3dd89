package explain

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/definition"
	"sluice/proxy/internal/gateway"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/secret"
	"sluice/router"
)

// maxShownBody is the most of a body that a report holds.
const maxShownBody = 64 << 10

// Explainer explains requests against one configuration. It hides the secrets in arguments, and
// those that filters add to a request or a reply.
type Explainer struct {
	config *conf.Config
	table  *router.Table
	dryRun *gateway.DryRun
	// forTests leaves in the values that tests compare, and leaves out near misses, which cost a pass over all routes.
	forTests bool
}

// New returns an Explainer for a compiled configuration.
func New(config *conf.Config, table *router.Table) *Explainer {
	return &Explainer{config: config, table: table, dryRun: gateway.NewDryRun(config, table)}
}

// backend plays the router and the upstream for one request, and takes notes.
type backend struct {
	*Explainer
	request   Request
	replyHead []byte
	report    Report
	routes    []*router.Route // of each hop; nil for none
}

// Explain makes a dry run of a request. The error is a BadRequest.
func (e *Explainer) Explain(request Request) (*Report, error) {
	request.Method, request.From = cmp.Or(request.Method, http.MethodGet), cmp.Or(request.From, "127.0.0.1")
	request.Reply.Status = cmp.Or(request.Reply.Status, http.StatusOK)
	head, secure, headErr := request.head()
	peer, peerErr := request.peer()
	replyHead, replyErr := request.Reply.head()
	if err := cmp.Or(headErr, peerErr, replyErr); err != nil {
		return nil, BadRequest{err}
	}
	run := &backend{Explainer: e, request: request, replyHead: replyHead}
	run.report = Report{Request: request.Method + " " + request.URL, Hops: []Hop{}, Steps: []Step{}}

	made := gateway.DryRunRequest{Head: head, Body: []byte(request.Body), Peer: peer, Start: request.At}
	if made.Start.IsZero() {
		made.Start = time.Now()
	}
	if secure {
		made.TLS = &tls.ConnectionState{Version: tls.VersionTLS13, HandshakeComplete: true}
	}
	x, err := e.dryRun.Run(made, run)
	if err != nil {
		return nil, BadRequest{err}
	}
	run.End(x)
	if !e.forTests {
		run.report.mask()
	}
	return &run.report, nil
}

// Match chooses the route for one hop.
func (run *backend) Match(x *chain.Exchange) (*router.Route, error) {
	verdict := run.table.Explain(x, run.request.Draw)
	hop := Hop{Path: string(x.Request.Path), Variables: map[string]string{}}
	failure, _ := errors.AsType[*chain.Failure](verdict.Err)
	switch {
	case verdict.Route != nil:
		hop.Route = new(describeRoute(verdict.Route, nil))
	case verdict.Ignored:
		hop.Refusal = "it is one of ignored_paths"
	case failure != nil && failure.Cause == nil:
		hop.Refusal = "no route takes it"
	default:
		hop.Refusal = firstLine(verdict.Err)
	}
	for _, name := range verdict.Variables {
		value, _ := x.Var(name)
		hop.Variables[name] = string(value)
	}
	if verdict.Group != "" {
		hop.Group = &Group{Name: verdict.Group}
		for _, route := range slices.SortedFunc(maps.Keys(verdict.Weights), func(a, b *router.Route) int { return a.Rank - b.Rank }) {
			hop.Group.Members = append(hop.Group.Members, Member{route.Definition.ID, verdict.Weights[route]})
		}
	}
	for _, route := range verdict.Later {
		hop.Later = append(hop.Later, describeRoute(route, nil))
	}
	if !run.forTests && !verdict.Ignored && (failure == nil || failure.Status == http.StatusNotFound) {
		var misses []router.Miss
		misses, hop.MoreNear = run.table.Misses(x, verdict.Route)
		for _, miss := range misses {
			hop.Near = append(hop.Near, describeRoute(miss.Route, miss.Failed))
		}
	}
	run.report.Timed = run.report.Timed || verdict.Timed
	run.report.Hops, run.routes = append(run.report.Hops, hop), append(run.routes, verdict.Route)
	return verdict.Route, verdict.Err
}

// firstLine leaves out the stack of a panic.
func firstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}

// Send writes the request into the report in place of a socket, and gives the made-up reply.
func (run *backend) Send(x *chain.Exchange, hopTo func(host string) headers.Hop) error {
	head, body := []byte("HTTP/1.1 200 \r\n\r\n"), "" // for the upstream of a fallback or an error_path
	if x.Request.Sent = true; run.report.Upstream == nil {
		head, body = run.replyHead, run.request.Reply.Body
		upstream := &Upstream{
			URI: x.Endpoint.String(), Instances: []string{},
			Hop: len(run.routes) - 1, AfterSteps: len(x.Trace.Notes), AssumedStatus: run.request.Reply.Status,
		}
		instances := []conf.Instance{x.Endpoint.Instance}
		if x.Endpoint.Service != "" {
			instances = run.config.Service(x.Endpoint.Service).Instances
		}
		for _, instance := range instances {
			upstream.Instances = append(upstream.Instances, instance.Host)
		}
		host := x.Endpoint.Service
		if len(instances) > 0 {
			host = instances[0].Host
		}
		var wire strings.Builder
		_, _, _ = http1.SendRequest(&wire, &x.Request, hopTo(host)) // a Builder cannot fail
		upstream.read(wire.String())
		run.report.Upstream = upstream
	}
	x.Response.Clear()
	if _, err := http1.ParseResponse(head, &x.Response, false); err != nil {
		return chain.Fail(http.StatusBadGateway, err)
	}
	x.Response.SetBody([]byte(body))
	return nil
}

func (u *Upstream) read(wire string) {
	head, body, _ := strings.Cut(wire, "\r\n\r\n")
	lines := strings.Split(head, "\r\n")
	u.Method, u.Target, _ = strings.Cut(strings.TrimSuffix(lines[0], " HTTP/1.1"), " ")
	u.Headers, u.Raw = lines[1:], head+"\r\n\r\n"+body[:min(len(body), maxShownBody)]
}

// End notes the filters' work and the reply.
func (run *backend) End(x *chain.Exchange) {
	report, response := &run.report, &x.Response
	for _, note := range x.Trace.Notes {
		report.Steps = append(report.Steps, run.describeStep(note))
	}
	report.Route = x.RouteID
	report.Response = Response{Status: response.Status, Headers: []string{}, Body: string(response.Body[:min(len(response.Body), maxShownBody)])}
	for i := range response.Header.Len() {
		report.Response.Headers = append(report.Response.Headers, fmt.Sprintf("%s: %s", response.Header.Name(i), response.Header.Value(i)))
	}
	if failure := x.Failure; failure != nil {
		report.Response.Failure = &Failure{Status: failure.Status, Filter: failure.Filter, Cause: firstLine(failure)}
	}
}

func (run *backend) describeStep(note chain.Note) Step {
	spec, origin := run.specOf(note)
	step := Step{
		Hop: note.Depth, Phase: note.Phase, Filter: note.Filter, Definition: definition.Line(secret.Spec(spec)),
		Origin: origin, At: spec.Place.String(), Outcome: note.Outcome.String(), Remarks: note.Remarks,
	}
	for _, edit := range note.Edits {
		step.Changes = append(step.Changes, Change(edit))
	}
	for _, condition := range slices.Concat(spec.When, spec.Unless) {
		run.report.Timed = run.report.Timed || slices.Contains([]string{"After", "Before", "Between"}, condition.Name)
	}
	if note.Filter == "Jwt" && note.Phase == "pre" && note.Outcome == chain.Success {
		run.report.Timed = true // the token will expire
	}
	run.report.secrets.collect(spec, step.Changes)
	return step
}

// specOf finds where a filter was written.
func (run *backend) specOf(note chain.Note) (spec conf.Spec, origin string) {
	route := new(conf.Route)
	if note.Depth < len(run.routes) && run.routes[note.Depth] != nil {
		route = run.routes[note.Depth].Definition
	}
	list := map[string][]conf.Spec{"global": run.config.GlobalFilters, "default": run.config.DefaultFilters, "route": route.Filters}[note.List]
	if note.Index < len(list) && list[note.Index].Name == note.Filter {
		spec, origin = list[note.Index], note.List
	} else { // the router made it, for a forward: address
		spec, origin = conf.Spec{Name: note.Filter}, "route"
	}
	if origin == "route" && spec.Place.Line == 0 { // it is not from a file
		spec.Place = route.Place
	}
	return spec, origin
}
