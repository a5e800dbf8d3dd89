// Package remote makes the HTTP calls to a registry, each bounded in time and size.
package remote

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"sluice/conf"
)

const (
	// MaxReply is the most bytes in a reply, after decompression.
	MaxReply = 128 << 20
	// connectTimeout leaves time for the next server while the gateway waits to start.
	connectTimeout = 2 * time.Second
)

// Client calls the servers of one registry.
type Client struct {
	settings  conf.Registry
	transport *http.Transport
}

// NewClient takes settings that conf has checked.
func NewClient(settings conf.Registry) *Client {
	secure := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: settings.TLS.ServerName, InsecureSkipVerify: settings.TLS.SkipVerify}
	if settings.TLS.CA != "" {
		secure.RootCAs = x509.NewCertPool()
		secure.RootCAs.AppendCertsFromPEM([]byte(settings.TLS.CA))
	}
	if identity, err := tls.X509KeyPair([]byte(settings.TLS.Cert), []byte(settings.TLS.Key)); err == nil {
		secure.Certificates = []tls.Certificate{identity}
	}
	return &Client{settings, &http.Transport{
		// The probes find a server that vanished during a watch.
		DialContext:            (&net.Dialer{Timeout: connectTimeout, KeepAliveConfig: net.KeepAliveConfig{Enable: true, Interval: 5 * time.Second, Count: 3}}).DialContext,
		TLSClientConfig:        secure,
		TLSHandshakeTimeout:    settings.Timeout,
		MaxIdleConnsPerHost:    16,
		IdleConnTimeout:        30 * time.Second,
		MaxResponseHeaderBytes: 64 << 10,
	}}
}

// URLs returns the servers' addresses, which hold no secrets.
func URLs(settings conf.Registry) []string {
	urls := make([]string, len(settings.Servers))
	for i, server := range settings.Servers {
		urls[i] = server.URL
	}
	return urls
}

// Token returns the registry's token as it is now. It may be empty.
func (c *Client) Token() (string, error) {
	if c.settings.TokenFile == "" {
		return c.settings.Token, nil
	}
	text, fault := conf.ReadText(c.settings.TokenFile)
	if fault != nil {
		return "", errors.New(fault.String())
	}
	return strings.TrimSpace(text), nil
}

// Call is one request.
type Call struct {
	Server int
	Path   string // escaped
	Query  url.Values
	Form   url.Values // makes it a POST
	// Secret, unless it is empty, is sent in Header.
	Header, Secret string
	// Wait is how long the server may hold the reply back, besides the usual timeout.
	Wait time.Duration
}

// StatusError is a reply other than 200.
type StatusError struct {
	Path   string
	Status int
}

func (e *StatusError) Error() string {
	hint := ""
	switch e.Status / 100 {
	case 3:
		hint = "; redirects are not followed, so give the final address"
	case 4:
		hint = "; check the address and the credentials"
	}
	return fmt.Sprintf("%s: it answers %d %s%s", e.Path, e.Status, http.StatusText(e.Status), hint)
}

// Status returns the status behind an error, or 0.
func Status(err error) int {
	if refusal, ok := errors.AsType[*StatusError](err); ok {
		return refusal.Status
	}
	return 0
}

// JSON decodes the reply into target, and returns its header.
func (c *Client) JSON(ctx context.Context, call Call, target any) (header http.Header, err error) {
	err = c.Stream(ctx, call, func(reply *http.Response) error {
		header = reply.Header
		body, err := io.ReadAll(io.LimitReader(reply.Body, MaxReply+1))
		switch {
		case err != nil:
			return err
		case len(body) > MaxReply:
			return fmt.Errorf("the reply is larger than %d MB", MaxReply>>20)
		}
		if err = json.Unmarshal(body, target); err != nil {
			return fmt.Errorf("the reply is not the JSON that was expected: %w", err)
		}
		return nil
	})
	return header, err
}

// Stream hands a 200 reply to read, which must bound its size.
func (c *Client) Stream(ctx context.Context, call Call, read func(*http.Response) error) error {
	limit := c.settings.Timeout + call.Wait
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	request, err := c.request(ctx, call)
	if err != nil {
		return err
	}
	reply, err := c.transport.RoundTrip(request) // no redirects, which could carry a token elsewhere
	if err == nil {
		defer reply.Body.Close()
		if reply.StatusCode != http.StatusOK {
			return &StatusError{call.Path, reply.StatusCode}
		}
		err = read(reply)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fmt.Errorf("%s: no whole reply within %s", call.Path, limit)
	}
	return fmt.Errorf("%s: %w", call.Path, err)
}

func (c *Client) request(ctx context.Context, call Call) (*http.Request, error) {
	server := c.settings.Servers[call.Server]
	method, body := http.MethodGet, io.Reader(nil)
	if call.Form != nil {
		method, body = http.MethodPost, strings.NewReader(call.Form.Encode())
	}
	request, err := http.NewRequestWithContext(ctx, method, server.URL+call.Path, body)
	if err != nil {
		return nil, err
	}
	request.URL.RawQuery = call.Query.Encode()
	request.Header.Set("Accept", "application/json")
	request.Header.Set("User-Agent", "sluice")
	if call.Form != nil {
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	if server.Username != "" {
		request.SetBasicAuth(server.Username, server.Password)
	}
	if call.Secret != "" {
		request.Header.Set(call.Header, call.Secret)
	}
	return request, nil
}

// Query makes a query of names and values in turn, without the empty values.
func Query(pairs ...string) url.Values {
	query := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			query.Set(pairs[i], pairs[i+1])
		}
	}
	return query
}

// Bearer returns the value of an Authorization header, or nothing for no token.
func Bearer(token string) string {
	if token == "" {
		return ""
	}
	return "Bearer " + token
}
