package conf

import (
	"crypto/x509"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// topLevelLists are the keys that people put below a table header, where TOML gives them to that table.
var topLevelLists = []string{"default_filters", "global_filters", "disabled_filters", "error_path"}

func (d *decoder) document(root value) {
	c := d.config
	root.table(func(key func(string) value) {
		c.Server.decode(key("server"))
		c.Admin.decode(key("admin"), c.Server.Listen)
		c.Upstream.decode(key("upstream"))
		d.services(key("services"))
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
		d.routes(key("routes"))
	})
}

func (s *Server) decode(v value) {
	v.table(func(key func(string) value) {
		s.decodeListen(key("listen"))
		key("io").oneOf(&s.IO, "auto", "uring", "poll")
		for _, item := range key("trusted_proxies").items() {
			if text, ok := item.text("an address or a network in quotes"); ok {
				if network, err := parseNetwork(text); item.check(err) {
					s.TrustedProxies = append(s.TrustedProxies, network)
				}
			}
		}
		key("x_forwarded").bool(&s.XForwarded)
		key("max_connections").int(&s.MaxConnections, 1, 100_000_000)
		key("header_timeout").duration(&s.HeaderTimeout)
		key("idle_timeout").duration(&s.IdleTimeout)
		key("stall_timeout").duration(&s.StallTimeout)
		key("tunnel_timeout").duration(&s.TunnelTimeout)
		key("drain_timeout").duration(&s.DrainTimeout)
	})
}

func (s *Server) decodeListen(v value) {
	if !v.present() {
		return
	}
	s.Listen = nil
	items := v.items()
	if len(items) == 0 {
		v.failf("there must be at least one address")
	}
	for _, item := range items {
		if address, ok := item.listenAddress(s.Listen); ok {
			s.Listen = append(s.Listen, address)
		}
	}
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
		v.failf("%s is already in server.listen", address)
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
		key("ca_file").certificates(&u.TLS.CA)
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
	})
}

func (v value) certificates(target *string) {
	pem, ok := v.fileText()
	switch {
	case !ok:
	case x509.NewCertPool().AppendCertsFromPEM([]byte(pem)):
		*target = pem
	default:
		v.failf(`the file holds no certificate in PEM form ("-----BEGIN CERTIFICATE-----")`)
	}
}

func (d *decoder) services(v value) {
	for _, entry := range v.entries() {
		name := strings.ToLower(entry.node.Key)
		if _, taken := d.config.Services[name]; taken {
			entry.failf("another service has this name; letter case does not count")
		}
		service := Service{TLS: d.config.Upstream.TLS}
		entry.table(func(key func(string) value) {
			for _, item := range key("instances").items() {
				if text, ok := item.text(`an address such as "10.0.0.1:8080"`); ok {
					if instance, err := parseInstance(text); item.check(err) {
						service.Instances = append(service.Instances, instance)
					}
				}
			}
			key("ca_file").certificates(&service.TLS.CA)
			key("server_name").string(&service.TLS.ServerName)
		})
		d.config.Services[name] = service
	}
}
