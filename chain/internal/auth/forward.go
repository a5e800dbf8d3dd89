package auth

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"sluice/chain"
	"sluice/chain/internal/caller"
	"sluice/chain/internal/callout"
)

// maxRefusal bounds the body that is read from the service.
const maxRefusal = 64 << 10

type forward struct {
	caller.Reserved
	client  *callout.Client
	url     *url.URL
	method  string
	timeout time.Duration
	trusted []netip.Prefix
	sent    []string // the client's headers that the service sees; nil for all
	copied  []string
}

// Forward asks a service whether a request may pass.
func Forward(s *chain.Setup) chain.Filter {
	f := &forward{trusted: caller.Settings(s).Server.TrustedProxies}
	var err error
	if f.url, err = callout.ParseURL(s.String("uri")); err != nil {
		s.Failf("uri", "%v", err)
	}
	for _, name := range caller.Filled(s, "copyHeaders") {
		f.copied = append(f.copied, f.Reserve(s, "copyHeaders", name))
	}
	for _, name := range s.Names("requestHeaders") {
		f.sent = append(f.sent, s.CheckHeaderName("requestHeaders", name))
	}
	f.method = s.OneOf("method", http.MethodGet, http.MethodHead, http.MethodPost)
	if f.timeout = s.Duration("timeout", 5*time.Second, time.Millisecond); f.timeout == 0 {
		s.Failf("timeout", "it must be above zero")
	}
	f.client = callout.Shared(s, callout.Settings{TLS: callout.ReadTLS(s, caller.Settings(s).Upstream.TLS)})
	return chain.Filter{Guard: chain.GuardCredentials, Pre: f.check, Skipped: f.Clear, Warnings: f.warnings}
}

func (f *forward) check(x *chain.Exchange) error {
	// A service may swap the client's Authorization for another, so it must see that one.
	credentials := slices.Collect(x.Request.Header.Values("Authorization"))
	f.Clear(x)
	f.dropUnseen(x)
	if x.DryRun {
		caller.Remark(x, "a dry run does not ask the service, and takes its answer to be yes")
		return nil
	}
	reply, body, err := f.ask(x, f.question(x, credentials))
	_, byGateway := errors.AsType[*chain.Failure](err)
	switch {
	case byGateway:
		return err
	case err != nil:
		return caller.Unavailable(fmt.Errorf("asking %s: %w", f.url.Host, err))
	case reply.StatusCode == http.StatusLoopDetected:
		return chain.Fail(reply.StatusCode, fmt.Errorf("asking %s leads into a loop", f.url.Host))
	case reply.StatusCode < 200 || reply.StatusCode >= 500:
		return caller.Unavailable(fmt.Errorf("%s answered %d", f.url.Host, reply.StatusCode))
	case reply.StatusCode >= 300:
		return relay(x, reply, body)
	}
	f.admit(x, reply.Header)
	sendSessionCookies(x, reply.Header.Values("Set-Cookie"))
	return nil
}

// ask returns the reply and, of a refusal, the body.
func (f *forward) ask(x *chain.Exchange, header http.Header) (*http.Response, []byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), f.timeout)
	defer cancel()
	reply, err := x.RoundTrip(f.client, (&http.Request{Method: f.method, URL: f.url, Header: header}).WithContext(ctx))
	if err != nil {
		return nil, nil, err
	}
	defer reply.Body.Close()
	trimNames(reply.Header)
	if reply.StatusCode == http.StatusSwitchingProtocols {
		return reply, nil, nil // its body is the connection, which heeds no deadline
	}
	if reply.StatusCode < 300 || reply.StatusCode >= 500 {
		_, _ = io.CopyN(io.Discard, reply.Body, maxRefusal) // so that the connection can be used again
		return reply, nil, nil
	}
	body, err := readRefusal(x, reply)
	return reply, body, err
}

// trimNames repairs fields with a space before the colon, which net/http files under the name and the space.
func trimNames(header http.Header) {
	for name, values := range header {
		if trimmed := strings.TrimRight(name, " "); trimmed != name {
			delete(header, name)
			for _, value := range values {
				header.Add(trimmed, value)
			}
		}
	}
}

// readRefusal reads a body within the budget. It is nil if it was too large or cut.
func readRefusal(x *chain.Exchange, reply *http.Response) ([]byte, error) {
	size := reply.ContentLength
	if size == 0 || size > maxRefusal {
		return nil, nil
	}
	if size < 0 {
		size = maxRefusal
	}
	size += 1 + bytes.MinRead // the room that a Buffer wants for the read that finds the end
	if err := x.Reserve(size); err != nil {
		return nil, err
	}
	body := bytes.NewBuffer(make([]byte, 0, size))
	if n, err := body.ReadFrom(io.LimitReader(reply.Body, maxRefusal+1)); err == nil && n <= maxRefusal {
		return body.Bytes(), nil
	}
	x.Release(size)
	return nil, nil
}

// admit copies the chosen headers. The first of them names the caller.
func (f *forward) admit(x *chain.Exchange, from http.Header) {
	var all []byte
	for _, name := range f.copied {
		values := from.Values(name)
		if all = fmt.Appendf(all, "%q", values); len(values) > 0 {
			x.Request.Header.Del(name)
		}
		for _, value := range values {
			x.Request.Header.Add(name, []byte(value))
		}
	}
	if len(f.copied) > 0 {
		(&caller.Caller{Name: from.Get(f.copied[0]), Digest: sha256.Sum256(all)}).Admit(x)
	}
}

var errRefused = errors.New("the request was not authorized")

// relay passes the service's refusal or redirect on. A refusal without a body gets the usual one.
func relay(x *chain.Exchange, reply *http.Response, body []byte) error {
	header := new(chain.Header)
	for _, name := range slices.Sorted(maps.Keys(reply.Header)) {
		if aboutConnection(name) || !chain.ValidName(name) || name == "Date" || (len(body) == 0 && strings.HasPrefix(name, "Content-")) {
			continue
		}
		for _, value := range reply.Header[name] {
			header.Add(name, []byte(value))
		}
	}
	failure := &chain.Failure{Status: reply.StatusCode, Cause: errRefused, Filter: "ForwardAuth", Header: header}
	if len(body) == 0 && reply.StatusCode >= 400 {
		return failure
	}
	caller.Answer(x, failure, body)
	return nil
}
