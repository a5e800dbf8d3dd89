//go:build linux

package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
)

// proxy is a program under measurement.
type proxy struct {
	name    string
	reach   reach    // the least that a case must have to include it
	program string   // the binary, or the jar
	configs []string // in configs/; the first is handed to it
	args    func(p proxy, config string, threads int) []string
	version []string // the arguments that print it

	ours, jvm, bare bool
	io              string
}

func nginxArgs(p proxy, config string, _ int) []string {
	return []string{p.program, "-e", "stderr", "-c", config}
}

func origin() proxy {
	return proxy{name: "origin", program: locate("nginx"), configs: []string{"origin.conf"}, args: nginxArgs}
}

func allProxies(o options) []proxy {
	with := func(flags ...string) func(proxy, string, int) []string {
		return func(p proxy, config string, _ int) []string {
			return append(append([]string{p.program}, flags...), config)
		}
	}
	java := func(p proxy, config string, _ int) []string {
		return []string{"java", "-jar", p.program, "--spring.config.location=file:" + config}
	}
	envoy := func(p proxy, config string, threads int) []string {
		return []string{p.program, "--concurrency", strconv.Itoa(threads), "--disable-hot-restart", "-l", "warn", "-c", config}
	}
	sluice := proxy{name: "Sluice", ours: true, io: "auto", program: locate(o.sluice), configs: []string{"sluice.toml", "Tag.lua"}, args: with("run", "-c")}
	poll, bare := sluice, sluice
	poll.name, poll.io, poll.reach = "Sluice, poll", "poll", rivals
	bare.name, bare.ours, bare.bare = "Sluice, one bare route", false, true
	sluice.version = []string{"version"}
	return []proxy{
		sluice, poll, bare,
		{name: "nginx", reach: rivals, program: locate("nginx"), configs: []string{"nginx.conf"}, args: nginxArgs, version: []string{"-v"}},
		{name: "HAProxy", reach: rivals, program: locate("haproxy"), configs: []string{"haproxy.cfg", "routes.map"}, args: with("-db", "-f"), version: []string{"-v"}},
		{name: "Caddy", reach: debianPeers, program: locate("caddy"), configs: []string{"Caddyfile"}, args: with("run", "--config"), version: []string{"version"}},
		{name: "Envoy", reach: allPeers, program: cmp.Or(cached("envoy"), locate("envoy")), configs: []string{"envoy.yaml"}, args: envoy, version: []string{"--version"}},
		{name: "Spring Cloud Gateway", reach: allPeers, jvm: true, program: cached("spring-gateway.jar"), configs: []string{"spring-gateway.yml"}, args: java},
		{name: "Zuul", reach: allPeers, jvm: true, program: cached("zuul.jar"), configs: []string{"zuul.yml"}, args: java},
	}
}

// installed returns the proxies that are asked for and present, with a note on each that is missing.
func installed(o options) (present []proxy) {
	for _, p := range allProxies(o) {
		switch {
		case !o.proxies.MatchString(p.name):
		case p.program != "" && (!p.jvm || locate("java") != ""):
			present = append(present, p)
		case p.reach == allPeers:
			fmt.Printf("Skipped %s: it is optional; bench/peers/get fetches it.\n", p.name)
		default:
			fmt.Printf("Skipped %s: it is not installed.\n", p.name)
		}
	}
	return present
}

func (p proxy) takesPart(c benchCase) bool {
	if p.bare {
		return c.reach == sluiceOnly
	}
	return p.reach <= c.reach
}

// locate also looks where Debian keeps servers, which is not on every user's PATH.
func locate(name string) string {
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			path, _ = filepath.Abs(path)
			return path
		}
	}
	return ""
}

func cached(name string) string {
	cache, _ := os.UserCacheDir()
	path := filepath.Join(cache, "sluice-peers", name)
	if _, err := os.Stat(path); err != nil {
		return ""
	}
	return path
}
