package pipeline

import (
	"bytes"
	"net/http"
	"strconv"

	"sluice/chain"
)

// redirectToTLS answers a request on a plain listener with its https address, and reports whether it did.
func (r *Request) redirectToTLS() bool {
	x, request := &r.Exchange, &r.Exchange.Request
	port := r.snapshot.config.Server.TLS.RedirectPort
	if port < 0 {
		port = r.pipeline.TLSPort
	}
	host := request.OriginalHost
	// The header is there only if a trusted proxy has sent it. And a certificate's issuer asks over plain HTTP.
	if port == 0 || len(host) == 0 || request.Path[0] != '/' || request.Header.HasItem("X-Forwarded-Proto", "https") ||
		bytes.HasPrefix(request.Path, []byte("/.well-known/acme-challenge/")) {
		return false
	}
	if colon := bytes.LastIndexByte(host, ':'); colon > bytes.LastIndexByte(host, ']') {
		host = host[:colon]
	}
	location := append(append(x.Scratch(), "https://"...), host...)
	if port != 443 {
		location = strconv.AppendInt(append(location, ':'), int64(port), 10)
	}
	x.Respond(redirectStatus(request), nil)
	x.Response.Header.Add("Location", append(append(location, request.Path...), request.Query...))
	return true
}

func redirectStatus(r *chain.Request) int {
	if string(r.Method) == http.MethodGet || string(r.Method) == http.MethodHead {
		return http.StatusMovedPermanently
	}
	return http.StatusPermanentRedirect // it keeps the method and the body
}
