package conf

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"sluice/conf/internal/tomltree"
)

// topLevelLists are the keys that people put below a table header, where TOML gives them to that table.
var topLevelLists = []string{"default_filters", "global_filters", "disabled_filters", "ignored_paths", "error_path"}

func (d *decoder) document(root value) {
	c := d.config
	root.table(func(key func(string) value) {
		c.Server.decode(key("server"))
		c.Admin.decode(key("admin"), slices.Concat(c.Server.Listen, c.Server.TLS.Listen))
		upstream, services := key("upstream"), key("services")
		c.Upstream.decode(upstream)
		d.services(services)
		c.GlobalFilters = key("global_filters").filters()
		c.DefaultFilters = key("default_filters").filters()
		for _, item := range key("disabled_filters").items() {
			if spec := (Spec{Place: item.place()}); item.string(&spec.Name) && spec.Name != "" {
				c.DisabledFilters = append(c.DisabledFilters, spec)
			}
		}
		c.GlobalFilters = append(c.GlobalFilters, key("cors").cors(globalCORS)...)
		c.Errors.decode(key("error_path"), key("errors"))
		c.Lua.decode(key("lua"))
		key("debug").table(func(key func(string) value) { key("token").string(&c.DebugToken) })
		c.IgnoredPaths = key("ignored_paths").pathPatterns()
		c.Discovery.decode(key("discovery"))
		c.Store.decode(key("store"))
		c.Redis.decode(key("redis"))
		c.AccessLog.decode(key("access_log"))
		c.Tracing.decode(key("tracing"))
		d.routes(key("routes"))
		d.tests(key("tests"))
		if len(d.faults) == 0 {
			d.warnOfUnused(upstream, services)
		}
	})
}

// pathPatterns reads a list of patterns as one Path predicate each.
func (v value) pathPatterns() (specs []Spec) {
	for _, item := range v.items() {
		if pattern, ok := item.text(`a pattern such as "/admin/**"`); ok {
			specs = append(specs, Spec{Name: "Path", Args: []Arg{{Value: pattern, Line: item.node.Line}}, Place: item.place()})
		}
	}
	return specs
}

func (s *Server) decode(v value) {
	v.table(func(key func(string) value) {
		listen, tls := key("listen"), key("tls")
		if listen.present() || tls.present() {
			s.Listen = listen.listenAddresses(nil)
		}
		if listen.present() && !tls.present() && len(listen.items()) == 0 {
			listen.failf("there must be at least one address")
		}
		s.TLS.decode(tls, s.Listen)
		key("io").oneOf(&s.IO, "auto", "uring", "poll")
		s.TrustedProxies, s.ProxyProtocol = key("trusted_proxies").networks(), key("proxy_protocol").networks()
		s.decodeXForwarded(key("x_forwarded"))
		key("h2c").bool(&s.H2C)
		key("max_connections").int(&s.MaxConnections, 1, 100_000_000)
		key("memory_limit").size(&s.MemoryLimit, 32<<20)
		key("buffer_memory").size(&s.BufferMemory, 1<<20)
		key("min_upload_rate").size(&s.MinUploadRate, 0)
		s.decodeCDNLoop(key("cdn_loop"))
		s.PIDFile, _ = key("pid_file").path()
		key("header_timeout").duration(&s.HeaderTimeout)
		key("idle_timeout").duration(&s.IdleTimeout)
		key("stall_timeout").duration(&s.StallTimeout)
		key("tunnel_timeout").duration(&s.TunnelTimeout)
		key("drain_timeout").duration(&s.DrainTimeout)
		key("shutdown_delay").delay(&s.ShutdownDelay)
	})
}

// delay reads a duration that may be 0.
func (v value) delay(target *time.Duration) {
	convert(v, target, `a time with its unit, such as "5s", from 0 to a year`, func(text string) (time.Duration, bool) {
		d, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
		return d, err == nil && d >= 0 && d <= maxDuration
	})
}

func (s *Server) decodeCDNLoop(v value) {
	if v.string(&s.CDNLoop) && s.CDNLoop != "" && !httpguts.ValidHeaderFieldName(s.CDNLoop) {
		v.failf(`expected a name for this gateway, such as "edge.example.org", not %q`, s.CDNLoop)
	}
}

func (v value) networks() (networks []netip.Prefix) {
	for _, item := range v.items() {
		if text, ok := item.text("an address or a network in quotes"); ok {
			if network, err := parseNetwork(text); item.check(err) {
				networks = append(networks, network)
			}
		}
	}
	return networks
}

// ForwardedParts is a set of X-Forwarded fields.
type ForwardedParts uint8

// The X-Forwarded fields.
const (
	ForwardedFor ForwardedParts = 1 << iota
	ForwardedProto
	ForwardedHost
	ForwardedPort
	ForwardedPrefix
)

// decodeXForwarded reads a flag, or the list of the fields to write.
func (s *Server) decodeXForwarded(v value) {
	if !v.present() || v.node.Kind != tomltree.Array {
		v.bool(&s.XForwarded)
		return
	}
	names := []string{"for", "proto", "host", "port", "prefix"}
	s.XForwardedOmit = 1<<len(names) - 1
	for _, item := range v.items() {
		var name string
		if item.oneOf(&name, names...); name != "" {
			s.XForwardedOmit &^= 1 << slices.Index(names, name)
		}
	}
}

func (v value) listenAddresses(taken []string) (addresses []string) {
	for _, item := range v.items() {
		if address, ok := item.listenAddress(slices.Concat(taken, addresses)); ok {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

func (v value) listenAddress(taken []string) (string, bool) {
	const want = `host and port, such as "127.0.0.1:8080", ":8080" or "[::1]:8080"`
	address, ok := v.text(want)
	if !ok {
		return "", false
	}
	host, port, err := net.SplitHostPort(address)
	number, portErr := strconv.ParseUint(port, 10, 16)
	switch {
	case err != nil || portErr != nil || (host != "" && !validHost(host)):
		v.failf("expected %s, not %q", want, address)
	case number != 0 && slices.Contains(taken, address):
		v.failf("%s is listed twice among the listeners", address)
	default:
		return address, true
	}
	return "", false
}

func (a *Admin) decode(v value, taken []string) {
	v.table(func(key func(string) value) {
		token, listen := key("token"), key("listen")
		token.string(&a.Token)
		a.Listen = "127.0.0.1:9090"
		if !listen.present() {
			return
		}
		var ok bool
		if a.Listen, ok = listen.listenAddress(taken); ok && a.Token == "" && !isLoopback(a.Listen) {
			listen.failf("%s is not a loopback address, so admin.token must be set", a.Listen)
		}
	})
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

func (u *Upstream) decode(v value) {
	v.table(func(key func(string) value) {
		key("connect_timeout").duration(&u.ConnectTimeout)
		key("timeout").duration(&u.Timeout)
		key("idle_timeout").duration(&u.IdleTimeout)
		key("stall_timeout").duration(&u.StallTimeout)
		key("ping_interval").duration(&u.PingInterval)
		key("dns_refresh").duration(&u.DNSRefresh)
		key("no_instance_status").int(&u.NoInstanceStatus, 400, 599)
		u.TLS.decodeUpstream(key)
		u.Policy.decode(key)
	})
}

func (l *Lua) decode(v value) {
	v.table(func(key func(string) value) {
		dir := key("dir")
		if !dir.present() {
			v.failf(`name the folder of the scripts, as in dir = "filters"`)
		} else if l.Dir, _ = dir.path(); l.Dir != "" {
			l.Place, v.config.Files = dir.place(), append(v.config.Files, l.Dir)
		}
		key("timeout").duration(&l.Timeout)
		key("memory").size(&l.Memory, 1<<20)
	})
}
