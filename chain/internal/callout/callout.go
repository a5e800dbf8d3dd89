// Package callout is the HTTP client of the guards that ask another service.
package callout

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"net/url"
	"runtime"
	"time"

	"sluice/chain"
	"sluice/conf"
)

const (
	maxConnections = 1024 // to one host; further requests wait for one
	maxHead        = 32 << 10
)

// Settings are what tells one client from another.
type Settings struct {
	TLS conf.TLS
	// Proxied heeds HTTPS_PROXY and NO_PROXY, for services out on the internet.
	Proxied bool
}

// Client keeps its connections across reloads.
type Client struct{ transport *http.Transport }

// ReadTLS returns the settings with the roots of the caFile argument if there is one.
func ReadTLS(s *chain.Setup, settings conf.TLS) conf.TLS {
	if pem, given := s.File("caFile"); given {
		if settings.CA, settings.SkipVerify = pem, false; !x509.NewCertPool().AppendCertsFromPEM([]byte(pem)) {
			s.Failf("caFile", `the file holds no certificate in PEM form ("-----BEGIN CERTIFICATE-----")`)
		}
	}
	return settings
}

// Shared returns the client for the settings. It connects to nothing until it is used.
func Shared(s *chain.Setup, settings Settings) *Client {
	return chain.Shared(s, settings, func() *Client {
		transport := &http.Transport{
			DialContext:     (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
			TLSClientConfig: tlsConfig(settings.TLS), TLSHandshakeTimeout: 10 * time.Second,
			MaxConnsPerHost: maxConnections, MaxIdleConnsPerHost: maxConnections, IdleConnTimeout: 30 * time.Second,
			MaxResponseHeaderBytes: maxHead, DisableCompression: true,
		}
		if settings.Proxied {
			transport.Proxy = http.ProxyFromEnvironment
		}
		client := &Client{transport}
		runtime.AddCleanup(client, (*http.Transport).CloseIdleConnections, transport)
		return client
	})
}

func tlsConfig(settings conf.TLS) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, InsecureSkipVerify: settings.SkipVerify}
	if settings.CA != "" {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM([]byte(settings.CA))
	}
	if pair, err := tls.X509KeyPair([]byte(settings.Cert), []byte(settings.Key)); err == nil {
		config.Certificates = []tls.Certificate{pair}
	}
	return config
}

// RoundTrip sends one request. It follows no redirect, and its errors quote no URL.
func (c *Client) RoundTrip(request *http.Request) (*http.Response, error) {
	return c.transport.RoundTrip(request)
}

var errBadURL = errors.New("expected an http:// or https:// address, without a user or password")

// ParseURL reads a service's address. Its error does not quote the text, which may hold a secret.
func ParseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" || u.User != nil {
		return nil, errBadURL
	}
	return u, nil
}
