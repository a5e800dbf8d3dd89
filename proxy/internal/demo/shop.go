// Package demo is the sample upstream of "sluice demo".
package demo

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

const maxEchoed = 64 << 10

// StartShop serves on a free loopback port, which is in the result's Addr.
func StartShop(name string) (*http.Server, error) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	server := &http.Server{Addr: ln.Addr().String(), ReadHeaderTimeout: 10 * time.Second}
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/events" {
			sendEvents(w, r, name)
		} else {
			describe(w, r, name)
		}
	})
	go func() { _ = server.Serve(ln) }() // it returns at Close
	return server, nil
}

func describe(w http.ResponseWriter, r *http.Request, name string) {
	body, _ := io.ReadAll(io.LimitReader(r.Body, maxEchoed))
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	fmt.Fprintf(w, "%s got:\n\n%s %s\nHost: %s\n", name, r.Method, r.RequestURI, r.Host)
	_ = r.Header.Write(w)
	if len(body) > 0 {
		fmt.Fprintf(w, "\n%s\n", body)
	}
}

func sendEvents(w http.ResponseWriter, r *http.Request, name string) {
	w.Header().Set("Content-Type", "text/event-stream")
	for i := 1; i <= 5; i++ {
		fmt.Fprintf(w, "data: event %d of 5 from %s\n\n", i, name)
		_ = http.NewResponseController(w).Flush()
		select {
		case <-r.Context().Done():
			return
		case <-time.After(400 * time.Millisecond):
		}
	}
}
