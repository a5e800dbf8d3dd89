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
	latePath   = "/late"
	upgrade    = "Connection: Upgrade\r\nUpgrade: websocket\r\n"
)

var filler = make([]byte, megabyte)

// load is a number of clients that each begin a request, and neither finish it nor read a reply.
type load struct {
	name, filter, path string
	clients            int
	declared, sent     int // the body's length, and how much of it comes
	http2              bool
}

var loads = []load{
	{name: "retry", filter: "'Retry=1'", path: "/", clients: 500, declared: megabyte, sent: megabyte - 1},
	{name: "breaker", filter: "'CircuitBreaker=b,forward:/'", path: "/", clients: 500, declared: megabyte, sent: megabyte - 1},
	{name: "cache-request-body", filter: "'CacheRequestBody'", path: "/", clients: 500, declared: megabyte, sent: megabyte - 1},
	{name: "lua-body", filter: "'ReadBody'", path: "/", clients: 500, declared: megabyte, sent: megabyte - 1},
	{name: "lua-strings", filter: "'HoldString'", path: "/", clients: 500, declared: 2, sent: 1},
	{name: "response-cache", filter: "'LocalResponseCache=5m,100MB'", path: "/large", clients: 500},
	{name: "unread-uploads", path: "/deaf", clients: 400, declared: 1 << 30, sent: 64 * megabyte},
	{name: "unread-downloads", path: "/huge", clients: 700},
	{name: "unread-tunnels", path: tunnelPath, clients: 400, sent: 64 * megabyte},
	{name: "http2-uploads", http2: true, filter: "'Retry=1'", path: "/", clients: 500, declared: megabyte, sent: megabyte - 1},
	{name: "http2-downloads", http2: true, path: "/huge", clients: 700},
	{name: "late-downloads", path: latePath, clients: 700},
	{name: "http2-late-downloads", http2: true, path: latePath, clients: 700},
}

// scripts are the Lua filters of the loads.
var scripts = map[string]string{
	"ReadBody.lua":   "function pre(x) x:body() end",
	"HoldString.lua": "function pre(x) if x:header('Content-Length') then local held = ('x'):rep(20e6); x:body(); x:set('size', #held) end end",
}

// start begins the clients, which last as long as the context. A refusal is a proper end for one.
func (l load) start(ctx context.Context, r *rig, scale int) {
	if l.http2 {
		l.startStreams(ctx, r, l.clients*scale)
		return
	}
	for number := range l.clients * scale {
		l.startClient(ctx, r.address, number)
	}
}

func (l load) startClient(ctx context.Context, address string, number int) {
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
