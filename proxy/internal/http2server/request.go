package http2server

import (
	"net/http"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/pipeline"
)

// readHeaders fills in the request, under the same rules and limits as one over HTTP/1.1.
func (c *client) readHeaders(r *pipeline.Request) error {
	err := c.fillRequest(r)
	r.Received(c.block.Method, c.block.Path, "HTTP/2.0")
	return err
}

func (c *client) fillRequest(r *pipeline.Request) error {
	x, request, block := &r.Exchange, &r.Exchange.Request, c.block
	method, target, host := block.Method, block.Path, block.Authority
	if host == nil {
		host = block.Host
	}
	const punctuation = len("  HTTP/1.1\r\nHost: \r\n\r\n")
	switch {
	case string(method) == http.MethodConnect && !c.isWebSocket():
		return http1.ErrConnect
	case block.TooLarge || len(method)+len(target)+len(host)+len(block.Lines)+punctuation > http1.MaxHead:
		return http1.Refusal(http1.ErrHeadTooLarge)
	case !chain.ValidName(method) || !validTarget(target) || len(host) == 0 || (len(block.Host) > 0 && !chain.EqualFold(host, block.Host)):
		return http1.ErrMalformed
	}
	request.Method = method
	request.OriginalHost = host
	http1.SetTarget(request, target)
	if err := headers.CheckHost(request.OriginalHost); err != nil {
		return http1.Refusal(err)
	}
	if err := headers.Reserve(x, block.Lines); err != nil {
		return err
	}
	request.Header.Add("Host", request.OriginalHost)
	if !request.Header.AddLines(block.Lines) {
		return http1.ErrMalformed
	}
	facts, err := headers.CleanRequest(&request.Header, false, r.Trusted)
	if err != nil {
		return http1.Refusal(err)
	}
	c.owedContinue = facts.Expect && !block.EndsStream
	if c.isWebSocket() {
		askForUpgrade(r)
	}
	return nil
}

// validTarget refuses what would break an HTTP/1.1 request line.
func validTarget(target []byte) bool {
	for _, c := range target {
		if c <= ' ' || c == 0x7f {
			return false
		}
	}
	return target[0] == '/' || string(target) == "*"
}
