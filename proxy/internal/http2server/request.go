package http2server

import (
	"cmp"
	"net/http"
	"strings"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/pipeline"
)

// readHeaders fills in the request, under the same rules and limits as one over HTTP/1.1.
func (c *client) readHeaders(r *pipeline.Request) error {
	x, block := &r.Exchange, c.block
	method := keep(x, block.Method)
	target := keep(x, block.Path)
	err := c.fillRequest(r, method, target)
	r.Received(method, target, "HTTP/2.0")
	return err
}

func keep(x *chain.Exchange, text string) []byte { return x.Keep(append(x.Scratch(), text...)) }

func (c *client) fillRequest(r *pipeline.Request, method, target []byte) error {
	x, request, block := &r.Exchange, &r.Exchange.Request, c.block
	host := cmp.Or(block.Authority, block.Host)
	const punctuation = len("  HTTP/1.1\r\nHost: \r\n\r\n")
	switch {
	case block.Method == http.MethodConnect && !c.isWebSocket():
		return http1.ErrConnect
	case block.TooLarge || len(method)+len(target)+len(host)+len(block.Lines)+punctuation > http1.MaxHead:
		return http1.Refusal(http1.ErrHeadTooLarge)
	case !chain.ValidName(method) || !validTarget(target) || host == "" || (block.Host != "" && !strings.EqualFold(host, block.Host)):
		return http1.ErrMalformed
	}
	request.Method = method
	request.OriginalHost = keep(x, host)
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
