package gateway

import (
	"bytes"
	"errors"
	"net/http"
	"sync"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/stats"
)

// statusClientGone is counted, as nginx counts it, for a client that left before its reply. It is never sent.
const statusClientGone = 499

// flight is one request on its way through the gateway.
type flight struct {
	x          chain.Exchange
	gateway    *Gateway
	stage      stage // nil in real traffic
	snapshot   *snapshot
	route      *route   // nil without one
	unrouted   error    // why, then
	inherited  timeouts // of the routes that forwarded it
	forwarders []*route // those routes, outermost first
	recovering bool     // an error_path is being asked
	recovered  bool     // or has been
	figures    *stats.Route
	caller     caller
	client     client // the caller, over HTTP/1
	trip       trip
	record     Record
}

// caller is the client of one request, in either protocol.
type caller interface {
	// gone reports whether it has left; hungUp, whether it has at least finished sending.
	gone() bool
	hungUp() bool
	// allowBody sends 100 Continue if it awaitsContinue.
	allowBody()
	awaitsContinue() bool
	// sendInterim passes a 1xx reply on. A client that is gone is found out later.
	sendInterim(*chain.Response)
	// beginUpload tells that another goroutine will read the body. Interrupt ends such a read, and
	// all later ones until resume.
	beginUpload()
	interrupt()
	resume()
	bodyBytes() (in, out int64)
}

var flights = sync.Pool{New: func() any {
	f := new(flight)
	f.trip.init(f)
	return f
}}

func (s *session) newFlight(start time.Time) *flight {
	f := flights.Get().(*flight)
	f.gateway, f.snapshot = s.gateway, s.gateway.snapshot.Load()
	f.trip.session = s
	f.figures, f.x.Budget = f.snapshot.unrouted, &s.gateway.budget
	if f.x.Peer, f.x.Shard, f.x.Start = s.peer, s.shard, start; s.secure != nil {
		f.x.TLS = &s.secure.state
	}
	return f
}

func (s *session) beginFlight(start time.Time) *flight {
	f := s.newFlight(start)
	f.caller = &f.client
	f.client.begin(s, f.snapshot.config.Server.StallTimeout)
	return f
}

// serve answers the request whose head the session has read, and decides on the session's sequel.
func (s *session) serve(start time.Time, method, target, host []byte) {
	f := s.beginFlight(start)
	defer f.finish()
	err := f.readHead(s.head, method, target, host)
	if f.beginRecord(method, target, f.client.protocol()); err == nil {
		err = f.client.startBody(&f.x.Request.Message, f.snapshot.config.Server.MinUploadRate)
	}
	if f.x.Request.Stream != nil && !s.charge(workCost) {
		err = errOverloaded
	}
	if err != nil {
		f.refuse(err)
	} else if f.snapshot.config.Server.TLS.RedirectPort == 0 || s.secure != nil || !f.redirectToTLS() {
		f.routeAndTrace()
	}
	f.reply()
}

// refuse answers where there is no request to speak of.
func (s *session) refuse(err error) {
	s.markBusy() // if it was evicted, the reply fails like any to a closed connection
	f := s.beginFlight(time.Now())
	defer f.finish()
	f.beginRecord(nil, nil, "")
	f.refuse(err)
	f.reply()
}

// refuse answers a request that is too broken for any filter, or for its connection to go on.
func (f *flight) refuse(err error) {
	f.client.mustClose = true
	f.x.Refuse(err)
	f.snapshot.errors.pages.Apply(&f.x)
	if own := f.x.Failure.Header; own != nil {
		for i := range own.Len() {
			f.x.Response.Header.AddLines(own.Line(i))
		}
	}
}

var (
	rootPath     = []byte("/")
	errConnect   = chain.Fail(http.StatusMethodNotAllowed, errors.New("this is not a forward proxy, so it takes no CONNECT"))
	errBadScheme = chain.Fail(http.StatusBadRequest, errors.New("the target is not an http or https address"))
)

func (f *flight) readHead(head, method, target, host []byte) error {
	c, request := &f.client, &f.x.Request
	request.Method, request.OriginalHost = method, host
	c.wantsHeadOnly = string(method) == http.MethodHead
	if string(method) == http.MethodConnect {
		return errConnect
	}
	absolute := target[0] != '/' && target[0] != '*'
	if absolute {
		scheme, rest, _ := bytes.Cut(target, []byte("://"))
		if !chain.EqualFold(scheme, "http") && !chain.EqualFold(scheme, "https") {
			return errBadScheme
		}
		target = rest[min(len(host), len(rest)):] // fasthttp has taken the host from it
	}
	request.Path = target
	if mark := bytes.IndexByte(target, '?'); mark >= 0 {
		request.Path, request.Query = target[:mark], target[mark:]
	}
	if len(request.Path) == 0 {
		request.Path = rootPath
	}
	request.OriginalPath = request.Path

	var err error
	if c.facts, err = http1.ParseRequest(head, &request.Header, f.snapshot.trusts(f.x.Peer.Addr())); err != nil {
		return badHead(err)
	}
	if err := headers.CheckHost(host); err != nil {
		return badHead(err)
	}
	if absolute {
		request.Header.Set("Host", host)
	}
	return nil
}

// finish is the done phase: it frees what the request held, and counts it.
func (f *flight) finish() {
	x, s := &f.x, f.client.session
	f.trip.end()
	x.Finish()
	if failure := x.Failure; failure != nil && failure.Status >= 500 {
		f.gateway.trouble.warn("a request failed", "route", x.RouteID, "status", failure.Status,
			"filter", failure.Filter, "id", string(x.ID()), "cause", failure.Cause)
	}
	took := time.Since(x.Start)
	f.figures.Count(x.Shard, x.Response.Status, took)
	f.endRecord(took)
	if s != nil {
		s.quietSince, s.quietLimit, s.used = x.Start.Add(took), f.snapshot.config.Server.IdleTimeout, true
		s.releaseCharged()
	}

	x.Reset()
	f.gateway, f.snapshot, f.route, f.figures, f.caller, f.client.session = nil, nil, nil, nil, nil, nil
	f.unrouted, f.forwarders, f.recovering, f.recovered = nil, f.forwarders[:0], false, false
	flights.Put(f)
}
