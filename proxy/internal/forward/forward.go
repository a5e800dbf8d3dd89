package forward

import (
	"errors"
	"net/http"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

var (
	errNoInstance = errors.New("the service has no instance")
	errNoTimeLeft = chain.Fail(http.StatusGatewayTimeout, errors.New("the time was up before the request could be sent"))
)

// Forward sends the request to one of the service's instances, or to several while that is safe.
// It leaves the response's headers and the start of its body in the exchange.
func (c *Call) Forward(service *upstream.Service, timeouts Timeouts) error {
	if c.service != nil { // A filter is trying again.
		c.Reset()
	}
	c.request.Sent = true
	c.endpoint = c.x.Endpoint
	c.service = service
	c.timeouts = timeouts.withDefaults(&c.config.Upstream)
	c.stall = c.config.Upstream.StallTimeout
	if c.request.IsGRPC() {
		c.beginGRPC()
	}
	if service.Size() == 0 {
		return noInstance(c.config.Upstream.NoInstanceStatus)
	}
	if err := c.checkCDNLoop(); err != nil {
		return err
	}
	c.creditBuffering()
	if service.Gate != nil {
		if err := c.passGate(); err != nil {
			return err
		}
	}
	if c.cancelled.Load() {
		return c.Client.CancelCause()
	}
	if c.deadlinePassed() { // No instance is to blame for that.
		return errNoTimeLeft
	}
	c.stream = c.chooseStream(0)
	c.lease = c.chooseInstance()
	return c.tryInstances()
}

// DryRun calls send in place of an upstream. Its argument gives the gateway's part in the headers for an instance.
func (c *Call) DryRun(send func(hopTo func(host string) headers.Hop) error) error {
	if err := c.checkCDNLoop(); err != nil {
		return err
	}
	c.addCDNLoop()
	defer c.removeCDNLoop()
	return send(c.hop)
}

// noInstance gives a 4xx no cause. That is shown to the client, who is not to learn of services.
func noInstance(status int) error {
	if status < http.StatusInternalServerError {
		return chain.Fail(status, nil)
	}
	return chain.Fail(status, errNoInstance)
}

func (c *Call) passGate() error {
	gate, policy := c.service.Gate, &c.service.Policy
	switch err := gate.Enter(policy.Queue, c.boundedByGRPC(c.bounded(policy.QueueTimeout)), c.clientGone); {
	case errors.Is(err, upstream.ErrAbandoned):
		return downstream.ErrClientGone
	case err != nil && c.grpcDeadlinePassed():
		return errDeadlineExceeded
	case err != nil:
		return chain.Fail(http.StatusServiceUnavailable, err)
	}
	c.gate = gate
	return nil
}

// chooseStream returns this call's own stream of the first transport from there on that carries the
// request. A filter may still hold it as the body of a response that was thrown away, so no other call may have it.
func (c *Call) chooseStream(from int) transport.Stream {
	transports := c.forwarder.Transports
	i := from
	for !transports[i].Carries(c.service, c.request) {
		i++
	}
	if c.streams[i] == nil {
		c.streams[i] = transports[i].NewStream(c)
	}
	return c.streams[i]
}

// chooseInstance prefers one to which the client has a connection of its own.
func (c *Call) chooseInstance() upstream.Lease {
	if c.service.Size() > 1 {
		c.readBalancingKeys(&c.service.Policy)
	}
	if c.Conn.Pinned.Any() {
		if pool := c.stream.Reclaim(c.service, c.request, c.connectWait()); pool != nil {
			return c.service.LeaseFor(pool, &c.choice)
		}
	}
	return c.service.Pick(&c.choice)
}

func (c *Call) readBalancingKeys(policy *conf.Policy) {
	x, header := c.x, &c.request.Header
	if policy.PreferHeader != "" {
		c.choice.Prefer = header.Get(policy.PreferHeader)
	}
	switch {
	case policy.Balance != "hash":
	case policy.HashOn == "header":
		c.choice.Key = header.Get(policy.HashName)
	case policy.HashOn == "cookie":
		c.choice.Key = cookie(header, policy.HashName)
	default:
		c.choice.Key = x.Keep(x.Client(c.config.Server.TrustedProxies).AppendTo(x.Scratch()))
	}
}

func cookie(header *chain.Header, name string) []byte {
	for value := range header.Cookies(name) {
		return value
	}
	return nil
}
