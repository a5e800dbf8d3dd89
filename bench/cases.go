//go:build linux

package main

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// layout says which cores the programs get.
type layout string

const (
	shared   layout = "shared"    // load, proxy and origin on one core, so the proxy is always busy
	split    layout = "split"     // the proxy on one core, load and origin on another
	twoCores layout = "two-cores" // all on two cores, with two threads each
)

// cores returns the cores of the proxy, and those of the load and the origin.
func (l layout) cores() (proxy, others []int) {
	var allowed unix.CPUSet
	_ = unix.SchedGetaffinity(0, &allowed)
	var usable []int
	for core := 0; len(usable) < min(2, allowed.Count()); core++ {
		if allowed.IsSet(core) {
			usable = append(usable, core)
		}
	}
	switch l {
	case shared:
		return usable[:1], usable[:1]
	case split:
		return usable[1:], usable[:1]
	default:
		return usable, usable
	}
}

type method int

const (
	flatOut   method = iota // wrk, as fast as replies come
	fixedRate               // half of what the better of nginx and HAProxy reached flat out
	idle                    // connections that made one request each
)

// reach is how many proxies take part.
type reach int

const (
	sluiceOnly reach = iota // against itself with one route and no filters
	rivals                  // nginx and HAProxy too
	debianPeers
	allPeers
)

const (
	smallSize  = 1 << 10
	manyRoutes = 10_000
)

type benchCase struct {
	name        string
	layout      layout
	method      method
	reach       reach
	connections int

	path, host        string
	replySize         int
	postSize          int
	newConnection     bool
	filters, lua      bool
	protocol          protocol
	streams           int // requests in flight on each connection
	guards, accessLog bool
	grpc              bool   // The request is a unary call, and the origin speaks HTTP/2.
	token             string // for the guards; the bare route gets it too
	// routes holds the predicates of Sluice's route number %d. Without it there is one route for all.
	routes string
}

func cases() (all []benchCase) {
	add := func(c benchCase, l layout, connections int, r reach) {
		c.layout, c.connections, c.reach = l, connections, r
		c.name = fmt.Sprintf("%s/%s/%d", c.name, l, connections)
		c.path, c.replySize = cmp.Or(c.path, "/"), cmp.Or(c.replySize, smallSize)
		c.streams = cmp.Or(c.streams, 1)
		all = append(all, c)
	}
	last := strconv.Itoa(manyRoutes - 1)
	get := benchCase{name: "get-1k"}
	post := benchCase{name: "post-1k", postSize: smallSize}
	filters := benchCase{name: "five-filters", path: "/api/items", filters: true}
	large := benchCase{name: "get-100k", path: "/files/100k", replySize: 100 << 10}
	routes := benchCase{name: "10000-routes", path: "/service-" + last + "/items", routes: `"Path=/service-%d/**"`}

	add(get, shared, 64, allPeers)
	for _, c := range []benchCase{post, filters, large, routes} {
		add(c, shared, 64, debianPeers)
	}
	for _, c := range []benchCase{get, post, filters, large, routes} {
		add(c, split, 64, debianPeers)
	}
	for _, c := range []benchCase{get, post, filters} {
		add(c, shared, 1000, rivals)
		add(c, twoCores, 64, rivals)
		add(c, twoCores, 1000, rivals)
	}
	add(benchCase{name: "get-10m", path: "/files/10m", replySize: 10 << 20}, shared, 4, rivals)
	add(benchCase{name: "new-connection", newConnection: true}, shared, 64, rivals)
	add(benchCase{name: "tls-http1", protocol: tlsHTTP1}, shared, 64, rivals)
	add(benchCase{name: "tls-http2", protocol: tlsHTTP2}, shared, 64, rivals)
	add(benchCase{name: "tls-http2-8-streams", protocol: tlsHTTP2, streams: 8}, shared, 8, rivals)
	for _, c := range []benchCase{post, large} {
		name := "tls-http2-" + c.name
		c.name, c.protocol = name, tlsHTTP2
		add(c, shared, 64, rivals)
		c.name, c.streams = name+"-8-streams", 8
		add(c, shared, 8, rivals)
	}
	add(benchCase{name: "grpc-unary", protocol: tlsHTTP2, streams: 8, postSize: smallSize, grpc: true}, shared, 8, rivals)
	add(get, split, 1, rivals)
	add(benchCase{name: "half-capacity", method: fixedRate}, split, 64, rivals)
	add(benchCase{name: "idle", method: idle}, shared, 10_000, rivals)
	add(benchCase{name: "idle-tls-http2", method: idle, protocol: tlsHTTP2}, shared, 5_000, rivals)

	routes.name, filters.name = "table-plain", "cost-of-filters"
	for _, c := range []benchCase{
		filters,
		{name: "cost-of-lua", path: "/api/items", lua: true},
		{name: "cost-of-jwt-and-limit", guards: true},
		{name: "cost-of-access-log", accessLog: true},
		routes,
		{name: "table-prefix", path: "/api/v1/service-" + last + "/items", routes: `"Path=/api/v1/service-%d/**"`},
		{name: "table-variable", path: "/acme/service-" + last + "/items", routes: `"Path=/{tenant}/service-%d/**"`},
		{name: "table-host", host: "service-" + last + ".example.test", routes: `"Host=service-%d.example.test", "Path=/**"`},
	} {
		add(c, shared, 64, sluiceOnly)
	}
	return all
}

// table returns the last count routes, as Sluice's predicates and as the peers' path prefixes.
func (c benchCase) table(count int) (predicates, prefixes []string) {
	if c.routes == "" {
		return []string{`"Path=/**"`}, []string{"/"}
	}
	for i := manyRoutes - count; i < manyRoutes; i++ {
		predicates = append(predicates, strings.ReplaceAll(c.routes, "%d", strconv.Itoa(i)))
		prefixes = append(prefixes, fmt.Sprintf("/service-%d/", i))
	}
	return predicates, prefixes
}

func body(size int) string { return strings.Repeat("0123456789abcdef", size/16) }
