//go:build linux

package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// protocol is what the load speaks to the proxy, by its name in ALPN. Upstream, all is plain HTTP/1.1, or HTTP/2 for gRPC.
type protocol string

const (
	plain    protocol = ""
	tlsHTTP1 protocol = "http/1.1"
	tlsHTTP2 protocol = "h2"
)

// cipher is the one that Go chooses on a processor with AES instructions. The peers are held to it.
const cipher = tls.TLS_AES_128_GCM_SHA256

func (c benchCase) url(address string) string {
	if c.protocol == plain {
		return "http://" + address + c.path
	}
	return "https://" + address + c.path
}

// checkSecureReply also fails a proxy that has agreed on other terms than the rest.
func (st *stage) checkSecureReply(s *server) error {
	transport := &http.Transport{TLSClientConfig: st.trust.Clone(), ForceAttemptHTTP2: st.protocol == tlsHTTP2}
	defer transport.CloseIdleConnections()
	reply, err := st.askOnce(&http.Client{Transport: transport, Timeout: time.Minute}, s)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if reply.TLS.Version != tls.VersionTLS13 || reply.TLS.CipherSuite != cipher || (reply.ProtoMajor == 2) != (st.protocol == tlsHTTP2) {
		return fmt.Errorf("other terms than the rest: %s over %s with %s", reply.Proto, tls.VersionName(reply.TLS.Version), tls.CipherSuiteName(reply.TLS.CipherSuite))
	}
	if err := st.judge(reply, s); err != nil || !st.grpc || reply.Trailer.Get("Grpc-Status") == "0" {
		return err
	}
	return fmt.Errorf("the trailer is %v", reply.Trailer)
}

func (st *stage) askOnce(client *http.Client, s *server) (*http.Response, error) {
	if st.grpc {
		return client.Post(st.url(s.address), "application/grpc", strings.NewReader(body(st.postSize)))
	}
	return client.Get(st.url(s.address))
}

// openIdle returns a connection in the case's protocol that has had one request.
func (st *stage) openIdle(s *server) (io.Closer, error) {
	if st.protocol == plain {
		return st.open(s)
	}
	transport := &http.Transport{TLSClientConfig: st.trust.Clone(), ForceAttemptHTTP2: st.protocol == tlsHTTP2}
	conn, err := transport.NewClientConn(context.Background(), "https", s.address)
	if err != nil {
		return nil, err
	}
	reply, err := st.askOnce(&http.Client{Transport: conn, Timeout: time.Minute}, s)
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	defer reply.Body.Close()
	return conn, st.judge(reply, s)
}
