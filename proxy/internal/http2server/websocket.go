package http2server

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"net/http"

	"sluice/chain"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/http2"
	"sluice/proxy/internal/pipeline"
)

// errNoUpgrade takes the place of a 2xx, which the client would take for an open WebSocket.
var errNoUpgrade = chain.Fail(http.StatusBadGateway, errors.New("the request for a WebSocket was answered without an upgrade"))

// isWebSocket is true of an extended CONNECT, as RFC 8441 has it.
func (c *client) isWebSocket() bool { return chain.EqualFold(c.block.Protocol, "websocket") }

// askForUpgrade makes it the request that routes, filters and upstreams know from HTTP/1.1.
func askForUpgrade(r *pipeline.Request) {
	var key [16]byte
	_, _ = rand.Read(key[:])
	request := &r.Exchange.Request
	request.Method = []byte(http.MethodGet)
	request.Header.Del("Content-Length")
	request.Header.Add("Upgrade", []byte("websocket"))
	request.Header.Set("Sec-WebSocket-Key", base64.StdEncoding.AppendEncode(nil, key[:]))
	r.WantsUpgrade = true
}

// tunnel answers the upstream's 101 with a 200, and then carries bytes both ways.
func (c *client) tunnel(r *pipeline.Request) {
	upstream, upgraded := r.BeginTunnel().(http1.Upgraded)
	if !upgraded {
		return
	}
	header := &r.Exchange.Response.Header
	header.Del("Sec-WebSocket-Accept")
	c.encoded = http2.AppendResponse(c.encoded[:0], http.StatusOK, header, chain.UnknownLength)
	if c.sendFrames(c.encoded, nil, false) != nil {
		return
	}
	settings := &r.Config().Server
	own := http1.TunnelEnd{Conn: tunnelStream{&c.stream}, Writer: c, Early: new(http1.Reader), Abort: func() { c.stream.Reset(http2.Cancel) }}
	c.received.Add(c.conn.server.copier.Tunnel(own, upstream.TunnelEnd(), settings.TunnelTimeout, settings.StallTimeout))
}

type tunnelStream struct{ *http2.Stream }

func (s tunnelStream) CloseWrite() error {
	_, err := s.Send(nil, nil, true)
	return err
}
