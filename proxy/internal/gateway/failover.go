package gateway

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/upstream"
)

// When connecting fails, minConnects instances are tried, and up to maxConnects within the route's timeout.
const minConnects, maxConnects = 3, 8

var (
	errNoInstance     = errors.New("the service has no instance")
	errNoTimeLeft     = chain.Fail(http.StatusGatewayTimeout, errors.New("the time was up before the request could be sent"))
	errShed           = chain.Fail(http.StatusServiceUnavailable, attributed{error: errors.New("the gateway has reset the connection to the upstream")})
	errGaveUpOnFrozen = chain.Fail(statusClientGone, attributed{errors.New("the client left, and the upstream answers nothing"), true})
)

// repeats are those that a request has had. It gets at most one of each.
type repeats struct{ onNewConnection, elsewhere, withoutRenegotiation bool }

// forward sends the request to one of the service's instances, or to several while that is safe.
// It leaves the reply's head and the start of its body in the exchange.
func (t *trip) forward(x *chain.Exchange, service *upstream.Service) error {
	if t.service != nil { // a filter is trying again
		t.reset()
	}
	f := t.flight
	x.Request.Sent = true
	t.endpoint, t.service, t.limits = x.Endpoint, service, f.timeouts()
	if service.Size() == 0 {
		return chain.Fail(f.snapshot.config.Upstream.NoInstanceStatus, noInstance(f.snapshot.config))
	}
	if err := f.checkCDNLoop(); err != nil {
		return err
	}
	t.creditBuffering()
	if service.Gate != nil {
		if err := t.passGate(service); err != nil {
			return err
		}
	}
	if t.deadlinePassed() { // and no instance is to blame for that
		return errNoTimeLeft
	}
	if service.Size() > 1 {
		t.readWishes(x, &service.Policy)
	}
	conn := t.takePinned()
	if conn == nil {
		t.lease = service.Pick(&t.choice)
	}
	return t.tryInstances(x, conn)
}

// tryInstances starts with the leased instance, and with the connection to it if there is one.
func (t *trip) tryInstances(x *chain.Exchange, conn *upstream.Conn) error {
	f := t.flight
	for connects := 1; ; conn = nil {
		pool := t.lease.Pool
		t.attemptState = attemptState{}
		f.beginAttempt(pool.Host())
		var err error
		if conn == nil {
			conn, err = t.connect(pool)
		}
		if err == nil && t.loops(conn) {
			conn.Release()
			f.endAttempt(errSelfLoop)
			return errSelfLoop
		}
		if err == nil {
			f.attemptConnected()
			err = t.attempt(x, pool, conn)
		}
		f.endAttempt(err)
		if err == nil {
			return nil
		}
		var again bool
		if conn == nil {
			connects++
			again, err = t.afterConnectFailure(err, connects)
		} else {
			again, err = t.afterBrokenAttempt(x, err)
		}
		if !again {
			return t.failure(pool, err)
		}
	}
}

func (t *trip) connect(pool *upstream.Pool) (*upstream.Conn, error) {
	f := t.flight
	return pool.Get(f.x.Shard, upstream.Wait{
		Connect:   t.bounded(t.limits.connect),
		Stall:     f.snapshot.config.Upstream.StallTimeout,
		Abandoned: t.abandonedHandshake,

		DeclineRenegotiation: t.had.withoutRenegotiation,
	})
}

// noInstance is the cause to give. That of a 4xx is shown to the client, who is not to learn of services.
func noInstance(config *conf.Config) error {
	if config.Upstream.NoInstanceStatus < http.StatusInternalServerError {
		return nil
	}
	return errNoInstance
}

func (t *trip) passGate(service *upstream.Service) error {
	switch err := service.Gate.Enter(service.Policy.Queue, t.bounded(service.Policy.QueueTimeout), t.abandoned); {
	case errors.Is(err, upstream.ErrAbandoned):
		return errClientGone
	case err != nil:
		return chain.Fail(http.StatusServiceUnavailable, err)
	}
	t.gate = service.Gate
	return nil
}

// bounded cuts a wait to what is left until the exchange's deadline.
func (t *trip) bounded(wait time.Duration) time.Duration {
	if deadline := t.flight.x.Deadline; !deadline.IsZero() {
		return max(min(wait, time.Until(deadline)), 1)
	}
	return wait
}

func (t *trip) deadlinePassed() bool {
	deadline := t.flight.x.Deadline
	return !deadline.IsZero() && time.Until(deadline) <= 0
}

// readWishes notes what the balancer wants to know of the request.
func (t *trip) readWishes(x *chain.Exchange, policy *conf.Policy) {
	header := &x.Request.Header
	if policy.PreferHeader != "" {
		t.choice.Prefer = header.Get(policy.PreferHeader)
	}
	switch {
	case policy.Balance != "hash":
	case policy.HashOn == "header":
		t.choice.Key = header.Get(policy.HashName)
	case policy.HashOn == "cookie":
		t.choice.Key = cookie(header, policy.HashName)
	default:
		t.choice.Key = x.Keep(x.Client(t.flight.snapshot.config.Server.TrustedProxies).AppendTo(x.Scratch()))
	}
}

func cookie(header *chain.Header, name string) []byte {
	for value := range header.Cookies(name) {
		return value
	}
	return nil
}

// afterConnectFailure moves on to another instance, if there is one and time for it.
func (t *trip) afterConnectFailure(err error, next int) (bool, error) {
	switch {
	case errors.Is(err, upstream.ErrAbandoned):
		return false, t.abandonment()
	case errors.Is(err, errNoDescriptor):
		return false, err
	case outOfDescriptors(err):
		err = attributed{error: err}
	default:
		t.blameInstance()
	}
	t.choice.Unreachable(t.lease.Member)
	due := next <= minConnects || (next <= maxConnects && time.Since(t.flight.x.Start) < t.limits.reply)
	return due && !t.deadlinePassed() && !t.abandoned() && t.moveOn(), err
}

// afterBrokenAttempt drops the connection, and reports whether to send the request again: on a new
// connection if the upstream closed a pooled one just as it was taken, or else to another instance.
// If the request may have arrived, its method must be idempotent and all of its body at hand.
func (t *trip) afterBrokenAttempt(x *chain.Exchange, err error) (bool, error) {
	timedOut, left := errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, errClientGone)
	stale := t.conn.Reused && !timedOut && (!t.heard || errors.Is(err, errStale))
	safe := !timedOut && !left && (!t.sent || replayable(t.request))
	if clientErr := t.hangUp(); clientErr != nil {
		return false, clientErr
	} else if left {
		return false, t.abandonment()
	} else if errors.Is(err, net.ErrClosed) {
		return false, errShed
	}
	if safe && errors.Is(err, upstream.ErrInterleaved) && !t.had.withoutRenegotiation {
		t.had.withoutRenegotiation = true
		return true, err
	}
	switch {
	case errors.Is(err, chain.ErrNoMemory):
		return false, err
	case !timedOut && t.heldUpByClient():
		err = attributed{error: err}
	case stale:
		t.lease.DropIdle(x.Shard) // whatever ended this connection has likely ended the older ones
	default:
		t.blameInstance()
	}
	switch {
	case safe && stale && !t.had.onNewConnection:
		t.had.onNewConnection = true
		return true, err
	case safe && (connectionBroke(err) || stale) && !t.had.elsewhere:
		t.had.elsewhere = true
		t.choice.Unreachable(t.lease.Member)
		return t.moveOn(), err
	}
	return false, err
}

func connectionBroke(err error) bool {
	_, bySystem := errors.AsType[*os.SyscallError](err)
	withinTLSRecord := errors.Is(err, io.ErrUnexpectedEOF)
	return bySystem || withinTLSRecord || errors.Is(err, errHungUp) || errors.Is(err, http1.ErrCut)
}

func (t *trip) moveOn() bool {
	t.lease.End()
	if t.lease = t.service.Pick(&t.choice); t.lease.Member == nil {
		return false
	}
	t.flight.gateway.failovers.Add(1)
	return true
}

func replayable(r *chain.Request) bool {
	switch string(r.Method) {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return r.Stream == nil
	}
	return false
}

func (t *trip) failure(pool *upstream.Pool, err error) error {
	failure := &chain.Failure{Status: http.StatusBadGateway, Cause: fmt.Errorf("upstream %s: %w", pool.Host(), err), Sent: t.sent}
	if known, ok := errors.AsType[*chain.Failure](err); ok {
		failure.Status, failure.Cause = known.Status, known.Cause
	} else if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		failure.Status = http.StatusGatewayTimeout
	}
	return failure
}
