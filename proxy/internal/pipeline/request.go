package pipeline

import (
	"fmt"
	"net/http"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/forward"
	"sluice/proxy/internal/stats"
)

// Request is one request on its way through the gateway. It is the endpoint of every chain, and
// filters reach its Call through that.
//
// A protocol calls Begin, fills in the exchange's request, and calls Received. Then it calls Run
// or Refuse, sends the response if CheckResponse agrees, and calls Finish.
type Request struct {
	Exchange chain.Exchange
	forward.Call

	pipeline   *Pipeline
	dryRun     DryRunBackend // It is nil in real traffic.
	record     Record
	forwarders []*route // The routes that have forwarded the request, outermost first.
	routingState
}

// routingState starts anew with each request.
type routingState struct {
	snapshot   *snapshot
	stats      *stats.Route
	route      *route
	unrouted   error            // Why no route matched.
	inherited  forward.Timeouts // Those of the forwarders.
	recovering bool             // An error_path is being asked.
	recovered  bool             // It is being asked, or has been.

	isGRPC           bool // As the client sent it.
	statusBeforeGRPC int  // Of an error that was sent as a gRPC status.
}

func (p *Pipeline) newRequest() *Request {
	r := &Request{pipeline: p}
	r.Init(&p.forwarder, &r.Exchange, r)
	return r
}

// Begin starts a request on the present snapshot.
func (p *Pipeline) Begin(conn *downstream.Conn, client downstream.Client, start time.Time) *Request {
	r := p.requests.Get().(*Request)
	x := &r.Exchange
	x.Peer = conn.Peer
	x.Shard = conn.Shard
	x.TLS = conn.TLS
	x.Start = start
	x.Budget = p.Budget
	r.begin(conn, client)
	return r
}

func (r *Request) begin(conn *downstream.Conn, client downstream.Client) {
	s := r.pipeline.snapshot.Load()
	r.snapshot = s
	r.stats = s.unrouted
	trusted := downstream.Within(s.config.Server.TrustedProxies, r.Exchange.Peer.Addr())
	r.Begin(s.config, forward.Caller{Client: client, Conn: conn, Trusted: trusted})
}

// Config is the one that the request began with.
func (r *Request) Config() *conf.Config { return r.snapshot.config }

// Run leaves the response in the exchange.
func (r *Request) Run() {
	mayRedirect := r.snapshot.config.Server.TLS.RedirectPort != 0 && r.Exchange.TLS == nil
	if mayRedirect && r.redirectToTLS() {
		return
	}
	traced := r.takeDebugToken()
	r.dispatch()
	if traced {
		r.addSummary()
	}
}

// Refuse answers a request that is too broken for any filter, or that there is no room for.
func (r *Request) Refuse(err error) {
	x := &r.Exchange
	x.Refuse(err)
	r.snapshot.errors.pages.Apply(x)
	if own := x.Failure.Header; own != nil {
		for i := range own.Len() {
			x.Response.Header.AddLines(own.Line(i))
		}
	}
}

// CheckResponse leaves a status that can be sent, or reports that there is nobody to send it to.
func (r *Request) CheckResponse() bool {
	x := &r.Exchange
	status := x.Response.Status
	if x.Failure != nil && x.Failure.Status == downstream.StatusClientGone {
		x.Response.Status = downstream.StatusClientGone
		return false
	}
	switching := status == http.StatusSwitchingProtocols && r.Switched()
	if !switching && (status < http.StatusOK || status > 999) {
		x.Refuse(fmt.Errorf("a filter left the status %d", status))
	}
	if r.isGRPC {
		r.respondInGRPC()
	}
	return true
}

// Finish is the done phase: it frees what the request held, and counts it. It returns when that was.
func (r *Request) Finish() time.Time {
	x, client := &r.Exchange, r.Client
	isGRPC := r.isGRPC || r.SentGRPC()
	r.End()
	if r.statusBeforeGRPC != 0 {
		x.Response.Status = r.statusBeforeGRPC
	}
	x.Finish()
	if failure := x.Failure; failure != nil && failure.Status >= http.StatusInternalServerError {
		r.pipeline.Log.Warn("a request failed", "route", x.RouteID, "status", failure.Status,
			"filter", failure.Filter, "id", string(x.ID()), "cause", failure.Cause)
	}
	took := time.Since(x.Start)
	r.stats.Count(x.Shard, x.Response.Status, took)
	if isGRPC {
		r.countGRPC()
	}
	r.endRecord(client, took)
	ended := x.Start.Add(took)

	x.Reset()
	r.forwarders = r.forwarders[:0]
	r.routingState = routingState{}
	r.pipeline.requests.Put(r)
	return ended
}
