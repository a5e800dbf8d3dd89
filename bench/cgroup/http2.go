//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
)

const streamsPerConnection = 50

// testCertificate returns the standard library's certificate for loopback, and its key, as one PEM file.
func testCertificate() ([]byte, error) {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	certificate := server.TLS.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	file := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]})
	return append(file, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), err
}

// startStreams begins that many clients as HTTP/2 streams, which last as long as the context.
func (l load) startStreams(ctx context.Context, r *rig, clients int) {
	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM(r.certificate)
	transport := &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: trusted},
		Protocols:       new(http.Protocols),
		HTTP2:           &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10},
	}
	transport.Protocols.SetHTTP2(true)
	for range clients / streamsPerConnection {
		go func() {
			conn, err := transport.NewClientConn(ctx, "https", r.tlsAddress)
			if err != nil {
				return
			}
			context.AfterFunc(ctx, func() { _ = conn.Close() })
			for range streamsPerConnection {
				go l.holdStream(ctx, conn, "https://"+r.tlsAddress+l.path)
			}
		}()
	}
}

func (l load) holdStream(ctx context.Context, conn *http.ClientConn, url string) {
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if l.declared > 0 {
		rest, unfinished := io.Pipe()
		context.AfterFunc(ctx, func() { _ = unfinished.Close() })
		request.ContentLength = int64(l.declared)
		request.Body = io.NopCloser(io.MultiReader(bytes.NewReader(filler[:l.sent]), rest))
	}
	if reply, err := conn.RoundTrip(request); err == nil {
		<-ctx.Done()
		_ = reply.Body.Close()
	}
}
