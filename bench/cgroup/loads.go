//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"time"
)

const (
	megabyte   = 1 << 20
	tunnelPath = "/tunnel"
	upgrade    = "Connection: Upgrade\r\nUpgrade: websocket\r\n"
)

var filler = make([]byte, megabyte)

// load is a number of clients that each begin a request, and neither finish it nor read a reply.
type load struct {
	name, filter, path string
	clients            int
	declared, sent     int // the body's length, and how much of it comes
}

var loads = []load{
	{"retry", "'Retry=1'", "/", 500, megabyte, megabyte - 1},
	{"breaker", "'CircuitBreaker=b,forward:/'", "/", 500, megabyte, megabyte - 1},
	{"cache-request-body", "'CacheRequestBody'", "/", 500, megabyte, megabyte - 1},
	{"lua", "'ReadBody'", "/", 500, megabyte, megabyte - 1},
	{"response-cache", "'LocalResponseCache=5m,100MB'", "/large", 500, 0, 0},
	{"unread-uploads", "", "/deaf", 400, 1 << 30, 64 * megabyte},
	{"unread-downloads", "", "/huge", 400, 0, 0},
	{"unread-tunnels", "", tunnelPath, 400, 0, 64 * megabyte},
}

// start begins one client, which lasts as long as the context. A refusal is a proper end for it.
func (l load) start(ctx context.Context, address string, number int) {
	conn, err := net.DialTimeout("tcp", address, time.Second)
	if err != nil {
		return
	}
	_ = conn.(*net.TCPConn).SetLinger(0)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	fields := fmt.Sprintf("Content-Length: %d\r\n", l.declared)
	if l.path == tunnelPath {
		fields = upgrade
	}
	go func() {
		_, _ = fmt.Fprintf(conn, "GET %s?%d HTTP/1.1\r\nHost: a\r\n%s\r\n", l.path, number, fields)
		fill(conn, l.sent)
	}()
}

func fill(w io.Writer, size int) {
	for ; size > 0; size -= megabyte {
		if _, err := w.Write(filler[:min(size, megabyte)]); err != nil {
			return
		}
	}
}
