package upstream

import (
	"context"
	"io"
	"net/http"
)

// ask sends a request of the gateway's own, and returns the status.
func (p *Pool) ask(ctx context.Context, method, host, path string, http2 bool) (status int, err error) {
	request, err := p.newRequest(ctx, method, host, path, nil)
	if err != nil {
		return 0, err
	}
	err = p.roundTrip(request, http2, func(response *http.Response) error {
		status = response.StatusCode
		return nil
	})
	return status, err
}

func (p *Pool) newRequest(ctx context.Context, method, host, path string, body io.Reader) (*http.Request, error) {
	scheme := "http://"
	if p.tls != nil {
		scheme = "https://"
	}
	return http.NewRequestWithContext(ctx, method, scheme+host+path, body)
}

// roundTrip uses the pool's TLS settings, and a new connection, since the question is also whether the instance takes one.
func (p *Pool) roundTrip(request *http.Request, http2 bool, read func(*http.Response) error) error {
	request.Header.Set("User-Agent", "sluice-health-check")
	transport := &http.Transport{TLSClientConfig: p.tls.Clone(), DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: 64 << 10}
	if http2 {
		transport.TLSClientConfig = p.tlsFor(ALPNHTTP2)
		transport.Protocols = new(http.Protocols)
		transport.Protocols.SetHTTP2(true)
		transport.Protocols.SetUnencryptedHTTP2(true)
	}
	defer transport.CloseIdleConnections() // It also ends a handshake that hangs.
	response, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	return read(response)
}
