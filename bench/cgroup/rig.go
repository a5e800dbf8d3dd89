//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"time"
)

const config = `[server]
listen = %q
[server.tls]
listen = %q
certificates = [{ cert_file = "tls.pem", key_file = "tls.pem" }]
[admin]
listen = %q
[lua]
dir = "."
[[routes]]
id = "a"
uri = %q
filters = [%s]
`

// rig is an upstream, and a config that routes to it.
type rig struct {
	upstream                           *httptest.Server
	certificate                        []byte
	config, address, tlsAddress, admin string
}

// newRig starts an upstream. Its /deaf reads nothing while the context lasts, and its /late answers
// all requests at once when late is closed.
func newRig(ctx context.Context, filter string, late <-chan struct{}) (*rig, error) {
	folder, folderErr := os.MkdirTemp("", "sluice-cgroup")
	addresses, addressErr := freeAddresses()
	certificate, certificateErr := testCertificate()
	if err := errors.Join(folderErr, addressErr, certificateErr); err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) })
	mux.HandleFunc("/deaf", func(http.ResponseWriter, *http.Request) { <-ctx.Done() })
	mux.HandleFunc(tunnelPath, func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			context.AfterFunc(ctx, func() { _ = conn.Close() })
			_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\n"+upgrade+"\r\n")
			fill(conn, 1<<30)
		}
	})
	mux.HandleFunc(latePath, func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			context.AfterFunc(ctx, func() { _ = conn.Close() })
			_ = conn.(*net.TCPConn).SetWriteBuffer(128 << 10) // So the time goes into the gateway's buffers, and not into these.
			<-late
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n")
			fill(conn, 1<<30)
		}
	})
	for path, size := range map[string]int{"/large": 2 * megabyte, "/huge": 1 << 30} {
		mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", strconv.Itoa(size))
			fill(w, size)
		})
	}
	r := &rig{httptest.NewServer(mux), certificate, filepath.Join(folder, "sluice.toml"), addresses[0], addresses[1], addresses[2]}
	files := maps.Clone(scripts)
	files["tls.pem"] = string(certificate)
	files["sluice.toml"] = fmt.Sprintf(config, r.address, r.tlsAddress, r.admin, r.upstream.URL, filter)
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			return nil, err
		}
	}
	return r, nil
}

func (r *rig) close() {
	r.upstream.CloseClientConnections()
	r.upstream.Close()
	_ = os.RemoveAll(filepath.Dir(r.config))
}

func freeAddresses() (addresses [3]string, err error) {
	for i := range addresses {
		ln, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return addresses, err
		}
		defer ln.Close()
		addresses[i] = ln.Addr().String()
	}
	return addresses, nil
}

// awaitPage asks for half a minute, until it gets a 200.
func awaitPage(address, path string) (page string, err error) {
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(200 * time.Millisecond) {
		page, err = getPage("http://" + address + path)
		if err == nil || time.Now().After(deadline) {
			return page, err
		}
	}
}

func getPage(url string) (string, error) {
	reply, err := (&http.Client{Timeout: 10 * time.Second}).Get(url)
	if err != nil {
		return "", err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return "", errors.New(reply.Status)
	}
	page, err := io.ReadAll(reply.Body)
	return string(page), err
}
