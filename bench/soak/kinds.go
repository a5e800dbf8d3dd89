//go:build linux

package main

import (
	"math/rand/v2"
	"time"
)

// kind is a sort of request, and of client.
type kind struct {
	name    string
	clients int // on each wire
	order   func() order
	// promised requests must survive the death of their instance.
	promised bool

	reconnects bool // for each request
	slow       bool // in sending its head and body, and in reading
	vanishes   bool // with a reset, at any point
	webSocket  bool
}

const kilobyte, megabyte = 1 << 10, 1 << 20

func coin() bool { return rand.N(2) == 0 }

// Each waits a little at the instance, or few would be there when it is killed.
func smallGet() order {
	return order{down: rand.N(16 * kilobyte), delay: rand.N(10 * time.Millisecond)}
}

func smallPost() order {
	return order{up: 1 + rand.N(4*kilobyte), down: rand.N(kilobyte), delay: rand.N(10 * time.Millisecond)}
}

func download() order { return order{down: 64*kilobyte + rand.N(2*megabyte), chunked: coin()} }
func upload() order   { return order{up: 64*kilobyte + rand.N(2*megabyte), down: 64, chunked: coin()} }
func stream() order   { return order{down: 8 * kilobyte, pieces: 5 + rand.N(30), chunked: true} }

func anyOrder() order {
	orders := []func() order{smallGet, smallPost, download, upload, stream}
	return orders[rand.N(len(orders))]()
}

var kinds = []*kind{
	{name: "small GET", clients: 4, order: smallGet, promised: true},
	{name: "small GET, new connection", clients: 1, order: smallGet, promised: true, reconnects: true},
	{name: "small POST", clients: 3, order: smallPost},
	{name: "download", clients: 1, order: download},
	{name: "upload", clients: 1, order: upload},
	{name: "stream", clients: 3, order: stream},
	{name: "WebSocket", clients: 3, order: stream, webSocket: true},
	{name: "slow client", clients: 3, order: anyOrder, slow: true, reconnects: true},
	{name: "vanishing client", clients: 2, order: anyOrder, vanishes: true, reconnects: true},
}

// A crowd comes all at once at the end, so that there is memory to give back.
var crowd = &kind{name: "crowd", clients: 150, reconnects: true, order: func() order {
	return order{down: 64 * kilobyte, pieces: 50, chunked: true}
}}

// wire is what a client speaks.
type wire string

const (
	plain   wire = "plain"
	overTLS wire = "TLS"
	http2   wire = "HTTP/2"
)

func (k *kind) wires() []wire {
	if k.webSocket {
		return []wire{plain, overTLS}
	}
	return []wire{plain, overTLS, http2}
}

// service is one of the two that the instances belong to, named by its protocol setting.
type service string

const (
	http1Service service = "http1"
	h2Service    service = "h2"

	// serviceHeader chooses the route.
	serviceHeader = "X-Service"
)

// anyService is asked for each request, so that a client's connection carries requests to both.
func anyService() service {
	if coin() {
		return h2Service
	}
	return http1Service
}

// proto is the version in which its instances must get a request, unless that opens a WebSocket.
func (s service) proto() string {
	if s == h2Service {
		return "HTTP/2.0"
	}
	return "HTTP/1.1"
}
