//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync"
	"time"
)

var (
	errLeft    = errors.New("the client left")
	errDropped = errors.New("the connection closed without a reply, and the client sent it again")
)

// client sends one request after another.
type client struct {
	*rig
	kind      *kind
	wire      wire
	transport *http.Transport
	lastStart time.Time
}

func (r *rig) startClients(ctx context.Context, running *sync.WaitGroup) {
	multiplexed := (&client{rig: r, kind: &kind{}, wire: http2}).newTransport() // so that cut streams have neighbours
	for _, k := range kinds {
		for _, w := range k.wires() {
			for range k.clients {
				c := &client{rig: r, kind: k, wire: w, transport: multiplexed}
				if w != http2 || k.reconnects {
					c.transport = c.newTransport()
				}
				running.Go(func() {
					defer c.transport.CloseIdleConnections()
					_ = repeat(ctx, 10*time.Millisecond, func() error { c.send(); return nil })
				})
			}
		}
	}
}

func (r *rig) crowd(ctx context.Context) {
	var running sync.WaitGroup
	for _, w := range crowd.wires() {
		for i := 0; i < crowd.clients && ctx.Err() == nil; i++ {
			c := &client{rig: r, kind: crowd, wire: w}
			c.transport = c.newTransport()
			running.Go(c.send)
		}
	}
	running.Wait()
}

func (c *client) newTransport() *http.Transport {
	return &http.Transport{TLSClientConfig: c.trust.Clone(), ForceAttemptHTTP2: c.wire == http2, DialContext: c.dial, DisableCompression: true}
}

func (c *client) address() string {
	if c.wire == plain {
		return c.gateway.plain
	}
	return c.gateway.secure
}

func (c *client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	switch {
	case err != nil:
		return nil, err
	case c.kind.slow:
		return &halting{Conn: conn}, nil
	case c.kind.vanishes:
		return vanishSoon(conn.(*net.TCPConn)), nil
	}
	return conn, nil
}

func (c *client) send() {
	order := c.kind.order()
	order.id = c.lastID.Add(1)
	o := outcome{kind: c.kind, wire: c.wire, service: anyService(), id: order.id, from: time.Now(), quietSince: c.lastStart}
	if c.lastStart = o.from; o.quietSince.IsZero() || c.kind.reconnects || c.kind.webSocket {
		o.quietSince = o.from
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if c.kind.webSocket {
		o.err = c.converse(ctx, order, &o)
	} else {
		o.err = c.exchange(ctx, order, &o)
	}
	if o.to = time.Now(); c.kind.reconnects {
		c.transport.CloseIdleConnections()
	}
	switch {
	case o.err == nil || errors.Is(o.err, errWrong):
	case ctx.Err() != nil: // it will have met some fault, but that is no excuse for hanging
		o.err = fmt.Errorf("%w: it hung: %w", errWrong, o.err)
	case c.kind.vanishes:
		o.err = errLeft
	}
	c.ledger.record(o)
}

func (c *client) exchange(ctx context.Context, order order, o *outcome) error {
	// net/http would hide a dropped request by sending it again. Over HTTP/2 it does so only when told to, as by GOAWAY.
	connections := 0
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(conn httptrace.GotConnInfo) {
		if connections++; connections == 1 {
			o.reused = conn.Reused
		}
	}})
	request, err := c.request(ctx, order)
	if err != nil {
		return err
	}
	request.Header.Set(serviceHeader, string(o.service))
	reply, err := c.transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	o.answered, o.instance = true, reply.Header.Get(instanceHeader)
	switch {
	case reply.StatusCode == http.StatusBadGateway:
		return errors.New(reply.Status)
	case reply.StatusCode != http.StatusOK || (reply.ProtoMajor == 2) != (c.wire == http2):
		return fmt.Errorf("%w: %s %s", errWrong, reply.Proto, reply.Status)
	}
	if err := verify(c.paced(reply.Body, order.down), order.id, order.down); err != nil {
		return err
	}
	if connections > 1 && c.wire != http2 {
		o.answered, o.instance = false, ""
		return errDropped
	}
	return nil
}

func (c *client) request(ctx context.Context, order order) (*http.Request, error) {
	scheme := "https://"
	if c.wire == plain {
		scheme = "http://"
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, scheme+c.address()+"/shop"+order.path(), nil)
	if err != nil || order.up == 0 {
		return request, err
	}
	request.GetBody = func() (io.ReadCloser, error) {
		return io.NopCloser(c.paced(content(^order.id, order.up), order.up)), nil
	}
	if request.Method = http.MethodPost; !order.chunked {
		request.ContentLength = int64(order.up)
	}
	request.Body, err = request.GetBody()
	return request, err
}

func (c *client) paced(body io.Reader, size int) io.Reader {
	if !c.kind.slow {
		return body
	}
	return inPieces(body, size, 5+rand.N(20))
}
