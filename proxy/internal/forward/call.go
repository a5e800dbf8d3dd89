// Package forward is the policy towards upstreams: it queues a request, chooses an instance, keeps
// the timeouts, fails over, and decides whose fault a failure is. It knows no protocol.
package forward

import (
	"net/http"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/logthrottle"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

// Forwarder is what all calls share.
type Forwarder struct {
	// Transports are asked in order. The last must carry every request.
	Transports []transport.Transport
	Pools      *upstream.Registry
	Log        *logthrottle.Logger
	// CurrentService returns the instances that are behind an endpoint by now.
	CurrentService func(conf.Endpoint) *upstream.Service

	Failovers atomic.Uint64
}

// AttemptObserver hears of each attempt at an instance.
type AttemptObserver interface {
	// AttemptBegan may change the header that is about to be sent.
	AttemptBegan(instance string, outgoing *chain.Header)
	AttemptConnected()
	// AttemptEnded comes with the response's headers, or with an error.
	AttemptEnded(status int, err error)
}

// Call is a request's way to its upstream and back. It is reused: Init comes once, and then Begin
// and End for each request.
type Call struct {
	forwarder *Forwarder
	x         *chain.Exchange
	observer  AttemptObserver
	streams   []transport.Stream // By transport, and made on first use.
	upload    upload
	// These are made once, since making them for each request would allocate.
	clientGone         func() bool
	handshakeAbandoned func(time.Duration) bool

	// These are the exchange's, except in a late failover.
	request  *chain.Request
	response *chain.Response

	choice   upstream.Choice
	late     lateFailover
	watchers []bodyWatcher
	cancellation

	requestState
	forwardState
	attemptState
}

// Caller is where a request has come from.
type Caller struct {
	// Client and Conn are nil in a dry run.
	Client downstream.Client
	Conn   *downstream.Conn
	// Trusted is true if the peer is one of server.trusted_proxies.
	Trusted bool
	// WantsUpgrade is true if the client has asked for a tunnel.
	WantsUpgrade bool
}

// requestState starts anew with each request.
type requestState struct {
	Caller
	config      *conf.Config
	wasPrivate  bool // An attempt has used a connection that a user signs in on.
	breaker     breakerState
	grpcTimeout time.Duration // As the client sent it.
}

// forwardState starts anew with each Forward, of which a filter that retries makes several.
type forwardState struct {
	endpoint *conf.Endpoint
	service  *upstream.Service
	gate     *upstream.Gate // It is set while the request has a place there.
	lease    upstream.Lease
	timeouts Timeouts
	stall    time.Duration // For each piece of the response's body.
	stream   transport.Stream

	open      bool // The stream has been opened, and neither released nor closed.
	sent      bool
	fellBack  bool // The stream is not of the first transport that carries the request.
	streaming bool // The outcome of the response's body is not known yet.
	repeated  repeats
	isGRPC    bool
}

// attemptState starts anew with each attempt. Its points in time count from the exchange's start.
type attemptState struct {
	status     int  // The upstream's final one, whatever filters make of it. It is 0 before that.
	sentBefore bool // By an earlier attempt.
	startsLate bool // Much of the time until the exchange's deadline had gone before it.
	heard      bool // A byte of a response has come.
	waitFrom   time.Duration

	uploadWait  time.Duration // For the client, as far as it has been credited.
	readerWait  time.Duration // Between reads of the body, while the client took what had come.
	lastRead    time.Duration
	gaveUpAfter time.Duration // It is 0 unless the client hung up while it was the instance's turn.
	probed      bool          // The instance has been, for an upload that it did not read.
}

// Init ties the call to its exchange.
func (c *Call) Init(forwarder *Forwarder, x *chain.Exchange, observer AttemptObserver) {
	*c = Call{
		forwarder: forwarder, x: x, observer: observer, request: &x.Request, response: &x.Response,
		streams:            make([]transport.Stream, len(forwarder.Transports)),
		clientGone:         func() bool { return c.Client.Gone() },
		handshakeAbandoned: c.clientLeft,
	}
	c.upload.init(c)
}

// Begin starts a request.
func (c *Call) Begin(config *conf.Config, caller Caller) {
	c.config = config
	c.Caller = caller
}

// End frees what the call holds, once the response has been sent.
func (c *Call) End() {
	if c.streaming || c.open {
		c.complete()
	}
	c.Reset()
	c.choice.Reset()
	if c.cancelled.Load() {
		c.cancelled.Store(false)
	}
	c.requestState = requestState{config: c.config} // Filters may still call out in their done phase.
}

// complete keeps the connection if both bodies have gone through.
func (c *Call) complete() {
	if !c.stream.State().BodyDone {
		return
	}
	if c.streaming {
		c.endBody(false) // This comes before the wait for the upload, which is the client's.
	}
	if c.open && c.status >= http.StatusOK && c.upload.complete() {
		c.release()
	}
}

// Reset throws the outcome of a Forward away, with its connection and its place at the service.
func (c *Call) Reset() {
	if c.streaming {
		c.dropBody()
	}
	_ = c.closeStream()
	c.leaveService()
	c.choice.Retry()
	c.choice.Key = nil
	c.choice.Prefer = nil
	c.late.reset()
	c.forwardState = forwardState{}
	c.attemptState = attemptState{}
}

func (c *Call) release() {
	c.setOpen(false)
	c.stream.Release()
}

// closeStream ends the attempt in whatever state it is. It returns the client's error, if that is
// what ended the upload.
func (c *Call) closeStream() error {
	clientErr := c.endUpload()
	if c.stream != nil {
		c.setOpen(false)
		c.stream.Close()
	}
	return clientErr
}

func (c *Call) endUpload() (clientErr error) {
	if c.upload.running {
		c.creditUpload()
	}
	return c.upload.stop()
}

// leaveService ends the request's share in the service's load.
func (c *Call) leaveService() {
	c.lease.End()
	if c.gate != nil {
		c.gate.Leave()
		c.gate = nil
	}
}

// Uploading reports that another goroutine may still be reading the request's body.
func (c *Call) Uploading() bool { return c.upload.running }

// StopUpload ends the upload and its attempt. It returns the client's error, if that had ended it.
func (c *Call) StopUpload() error { return c.upload.stop() }

// Switched reports that the upstream has answered with a 101, and its connection is still there.
func (c *Call) Switched() bool { return c.open && c.status == http.StatusSwitchingProtocols }

// BeginTunnel returns the stream that has Switched, or nil if the upload did not get through.
func (c *Call) BeginTunnel() transport.Stream {
	if !c.upload.complete() {
		return nil
	}
	c.leaveService() // A tunnel is no request under way.
	return c.stream
}

// Outgoing implements transport.Call.
func (c *Call) Outgoing() *chain.Request { return c.request }

// ClientConn implements transport.Call. A trusted proxy's connection may carry several users, and
// so may a multiplexed one, whose protocol has no authentication of connections.
func (c *Call) ClientConn() (conn *downstream.Conn, shared bool) {
	return c.Conn, c.Conn.Multiplexed || c.Trusted
}

// Pinned reports that the request may travel, or has travelled, on an upstream connection that a
// user has signed in on.
func (c *Call) Pinned() bool {
	return c.wasPrivate || (c.Conn != nil && c.Conn.Pinned.Any()) || c.x.Request.Header.SignsIn()
}

// elapsed is the time since the exchange's start.
func (c *Call) elapsed() time.Duration { return time.Since(c.x.Start) }
