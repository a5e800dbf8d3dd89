package conf

import (
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

const maxDNSServices = 1000

// DNSService is a service whose instances are the records of a name.
type DNSService struct {
	Service string
	Name    string
	Port    int // for A and AAAA records; 0 asks for SRV records
	TLS     bool

	Servers           []string // host:port; none means the system's
	Family            string   // "any", "ipv4" or "ipv6"
	Interval, Timeout time.Duration
}

func (v value) dns() (services []DNSService) {
	v.table(func(key func(string) value) {
		shared := DNSService{Family: "any", Interval: registryInterval, Timeout: registryTimeout}
		key("servers").eachWord(func(item value, text string) {
			if ip, err := netip.ParseAddr(text); err == nil {
				text = netip.AddrPortFrom(ip, 53).String()
			}
			if server, err := netip.ParseAddrPort(text); err != nil || server.Port() == 0 {
				item.failf(`expected an IP address, with or without a port, such as "10.0.0.2:53", not %q`, text)
			}
			shared.Servers = append(shared.Servers, text)
		})
		key("family").oneOf(&shared.Family, "any", "ipv4", "ipv6")
		key("interval").duration(&shared.Interval)
		key("timeout").duration(&shared.Timeout)

		entries, taken := key("services").entries(), map[string]bool{}
		if len(entries) == 0 || len(entries) > maxDNSServices {
			v.failf(`name 1 to %d services, as in services = { shop = "shop.internal:8080" }`, maxDNSServices)
			return
		}
		for _, entry := range entries {
			service, lower := shared, strings.ToLower(entry.node.Key)
			if service.Service = entry.node.Key; !validHost(lower) {
				entry.failf("a service name has letters, digits, '-', '_' and '.'")
			} else if taken[lower] {
				entry.failf("another service has this name; letter case does not count")
			}
			taken[lower] = true
			service.decodeName(entry)
			services = append(services, service)
		}
	})
	return services
}

func (s *DNSService) decodeName(v value) {
	const want = `"name:port" for A and AAAA records or "name" for SRV records, after https:// if the instances use TLS`
	text, ok := v.text(want)
	if !ok {
		return
	}
	name, secure := strings.CutPrefix(strings.ToLower(text), "https://")
	s.Name, s.TLS = strings.TrimPrefix(name, "http://"), secure
	if host, port, err := net.SplitHostPort(s.Name); err == nil {
		number, err := strconv.ParseUint(port, 10, 16)
		s.Name, s.Port, ok = host, int(number), err == nil && number != 0
	}
	if _, err := netip.ParseAddr(s.Name); err == nil {
		v.failf("%s is an address, not a name; put it into the instances of [services.%s]", s.Name, s.Service)
	} else if strings.Contains(text, "@") {
		v.failf("a name cannot hold a user name or password")
	} else if !ok || !validHost(s.Name) {
		v.failf("expected %s; not %q", want, text)
	}
}
