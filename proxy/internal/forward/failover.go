package forward

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"syscall"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

// When connecting fails, MinConnects instances are tried, and up to MaxConnects within the route's timeout.
const (
	MinConnects = 3
	MaxConnects = 8
)

// connectSteps each have the connect timeout: TCP, TLS, and the protocol's own greeting.
const connectSteps = 3

// ErrNoDescriptor refuses a dial, to keep the last descriptors for the admin listener and for files.
var ErrNoDescriptor = chain.Fail(http.StatusServiceUnavailable, attributed{error: syscall.EMFILE})

var errShed = chain.Fail(http.StatusServiceUnavailable, attributed{error: errors.New("the gateway has reset the connection to the upstream")})

// repeats are those that a request has had. It gets at most one of each kind, but for refusals.
type repeats struct {
	onNewConnection, elsewhere, withoutRenegotiation bool
	refusals, goAways                                int
}

// MaxRefusals is how often a request is sent again after an upstream has refused it unprocessed.
const MaxRefusals = 3

// maxGoAways is the same for connections that end. A server may end each after a few requests.
const maxGoAways = 32

// After sharedGoAways, or one refusal, the request gets a connection to itself. There no other
// request is ahead of it, and none suffers from it.
const sharedGoAways = 2

// maxGoAwaysAtConnect covers a restart. An instance that goes on ending new connections has failed.
const maxGoAwaysAtConnect = 8

// tryInstances starts with the leased instance.
func (c *Call) tryInstances() error {
	for connects := 1; ; {
		pool := c.lease.Pool
		connected, err := c.tryInstance(pool)
		c.observer.AttemptEnded(c.status, err)
		var again bool
		switch {
		case err == nil, errors.Is(err, upstream.ErrSelfLoop):
			return err
		case !connected && errors.Is(err, transport.ErrRefused) && c.repeated.goAways < maxGoAwaysAtConnect:
			again, err = c.afterRefusal(err, true)
		case connected:
			again, err = c.afterBrokenAttempt(err)
		default:
			connects++
			again, err = c.afterConnectFailure(err, connects)
		}
		if !again {
			return c.failure(pool, err)
		}
	}
}

func (c *Call) tryInstance(pool *upstream.Pool) (connected bool, err error) {
	c.attemptState = attemptState{sentBefore: c.sent, startsLate: c.lostMuchTime()}
	c.observer.AttemptBegan(pool.Host(), &c.request.Header)
	if err := c.openStream(pool); err != nil {
		return false, err
	}
	c.setOpen(true)
	c.observer.AttemptConnected()
	return true, c.attempt(pool.Host())
}

// openStream falls back to the next transport, unless the config has named the protocol.
func (c *Call) openStream(pool *upstream.Pool) error {
	if c.fellBack { // That was for another instance.
		c.fellBack = false
		c.stream = c.chooseStream(0)
	}
	err := c.stream.Open(pool, c.connectWait())
	if err == nil || c.service.Policy.Protocol != "" || !errors.Is(err, transport.ErrUnsupported) {
		return err
	}
	c.fellBack = true
	c.stream = c.chooseStream(slices.Index(c.streams, c.stream) + 1)
	return c.stream.Open(pool, c.connectWait())
}

func (c *Call) connectWait() upstream.Wait {
	return upstream.Wait{
		Connect:              c.timeouts.Connect,
		Total:                c.boundedByGRPC(c.bounded(connectSteps * c.timeouts.Connect)),
		Stall:                c.config.Upstream.StallTimeout,
		Ping:                 c.config.Upstream.PingInterval,
		Abandoned:            c.handshakeAbandoned,
		Isolate:              c.repeated.refusals > 0 || c.repeated.goAways >= sharedGoAways,
		DeclineRenegotiation: c.repeated.withoutRenegotiation,
		// A stream can arrive with older ones, and so be served before the shard has heard of an earlier close.
		Verify: c.Conn.Multiplexed && !replayable(c.request),
	}
}

// afterConnectFailure moves on to another instance, if there is one and time for it.
func (c *Call) afterConnectFailure(err error, next int) (bool, error) {
	switch {
	case errors.Is(err, upstream.ErrAbandoned):
		return false, c.abandonment()
	case errors.Is(err, ErrNoDescriptor):
		return false, err
	case c.grpcDeadlinePassed():
		return false, c.deadlineExceeded(c.elapsed())
	case errors.Is(err, transport.ErrNoRoom):
		err = chain.Fail(http.StatusServiceUnavailable, attributed{error: err})
	// A client can ask for a protocol by its Content-Type, and must not get an instance ejected that way.
	case outOfDescriptors(err), errors.Is(err, transport.ErrUnproven) && c.service.Policy.Protocol == "":
		err = attributed{error: err}
	default:
		c.blameAttempt()
	}
	c.choice.Unreachable(c.lease.Member)
	due := next <= MinConnects || (next <= MaxConnects && c.elapsed() < c.timeouts.Response)
	return due && !c.deadlinePassed() && !c.Client.Gone() && c.moveOn(), err
}

// afterBrokenAttempt drops the connection, and reports whether to send the request again: on a new
// connection if the upstream closed a pooled one just as it was taken, or else to another instance.
// If the request may have arrived, its method must be idempotent and all of its body buffered.
func (c *Call) afterBrokenAttempt(err error) (bool, error) {
	timedOut := errors.Is(err, os.ErrDeadlineExceeded)
	left := errors.Is(err, downstream.ErrClientGone) || c.cancelled.Load()
	stale := c.stream.State().Reused && !timedOut && (!c.heard || errors.Is(err, errStale))
	safe := !timedOut && !left && (!c.sent || replayable(c.request))
	clientErr := c.endUpload()
	rewound := !left && errors.Is(err, transport.ErrRefused) && c.rewind()
	_ = c.closeStream()
	switch {
	case clientErr != nil:
		return false, clientErr
	case left:
		return false, c.abandonment()
	case errors.Is(err, net.ErrClosed):
		return false, errShed
	case errors.Is(err, transport.ErrRefused):
		return c.afterRefusal(err, rewound)
	case errors.Is(err, errDeadlineExceeded), errors.Is(err, transport.ErrHeadersTooLarge):
		return false, err
	case errors.Is(err, transport.ErrRejected):
		return false, attributed{error: err}
	}
	if safe && errors.Is(err, upstream.ErrInterleaved) && !c.repeated.withoutRenegotiation {
		c.repeated.withoutRenegotiation = true
		return true, err
	}
	switch {
	case errors.Is(err, chain.ErrNoMemory):
		return false, err
	case !timedOut && c.heldUpByClient():
		err = attributed{error: err}
	case stale:
		c.lease.DropIdle(c.x.Shard) // whatever ended this connection has likely ended the older ones
	default:
		c.blameAttempt()
	}
	switch {
	case safe && stale && !c.repeated.onNewConnection:
		c.repeated.onNewConnection = true
		return true, err
	case safe && (transport.ConnectionBroke(err) || stale) && !c.repeated.elsewhere:
		c.repeated.elsewhere = true
		c.choice.Unreachable(c.lease.Member)
		return c.moveOn(), err
	}
	return false, err
}

func (c *Call) rewind() bool {
	stream, rewinds := c.stream.(transport.Rewinder)
	return rewinds && stream.Rewind(c.x, c.request)
}

// afterRefusal sends the request again whatever its method, to another instance if there is one.
// An instance that refuses is shutting down or full, so it is not blamed.
func (c *Call) afterRefusal(err error, rewound bool) (bool, error) {
	c.sent = c.sentBefore
	if errors.Is(err, transport.ErrGoneAway) {
		c.repeated.goAways++
	} else {
		c.repeated.refusals++
	}
	if c.repeated.refusals > MaxRefusals || c.repeated.goAways > maxGoAways || !rewound {
		return false, chain.Fail(http.StatusServiceUnavailable, err)
	}
	c.choice.AnyGroup = c.repeated.refusals == MaxRefusals
	return c.moveOn(), chain.Fail(http.StatusServiceUnavailable, err) // This one is taken again if the others have been tried.
}

func (c *Call) moveOn() bool {
	previous := c.lease.Member
	c.lease.End()
	c.lease = c.service.Pick(&c.choice)
	if c.lease.Member == nil {
		return false
	}
	if c.lease.Member != previous {
		c.forwarder.Failovers.Add(1)
	}
	return true
}

func replayable(r *chain.Request) bool {
	switch string(r.Method) {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return r.Stream == nil
	}
	return false
}

func (c *Call) failure(pool *upstream.Pool, err error) error {
	failure := &chain.Failure{Status: http.StatusBadGateway, Cause: fmt.Errorf("upstream %s: %w", pool.Host(), err), Sent: c.sent}
	if known, ok := errors.AsType[*chain.Failure](err); ok {
		failure.Status = known.Status
		failure.Cause = known.Cause
	} else if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		failure.Status = http.StatusGatewayTimeout
	}
	return failure
}
