package merge

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"sluice/conf"
)

// SelfRoutes warns of the file's routes that lead to one of the gateway's own listeners.
func SelfRoutes(config *conf.Config) (warnings conf.Faults) {
	for i := range config.Routes {
		if warning := selfRoute(&config.Routes[i], config); warning != "" {
			warnings.Addf(config.Routes[i].Place, "%s", warning)
		}
	}
	return warnings
}

// selfRoute returns the warning for one route, or nothing.
func selfRoute(route *conf.Route, config *conf.Config) string {
	if route.Disabled || route.Endpoint.Kind != conf.Proxy {
		return ""
	}
	instances := []conf.Instance{route.Endpoint.Instance}
	if route.Endpoint.Service != "" {
		instances = config.Services[route.Endpoint.Service].Instances
	}
	for _, instance := range instances {
		own := func(listener string) bool { return reaches(instance.Address(), listener) }
		if slices.ContainsFunc(config.Server.Listen, own) || slices.ContainsFunc(config.Server.TLS.Listen, own) {
			return fmt.Sprintf("route %q leads to Sluice's own address %s, so a request that matches it again loops and gets a 508; "+
				"use forward: to hand a request to another route", route.ID, instance.Address())
		}
	}
	return ""
}

// reaches reports that a connection to an address arrives at a listener. No name is looked up.
func reaches(address, listener string) bool {
	host, port := splitAddress(address)
	listenHost, listenPort := splitAddress(listener)
	if port != listenPort {
		return false
	}
	ips, listenIPs := addressesOf(host), addressesOf(listenHost)
	if listenHost == "" || slices.ContainsFunc(listenIPs, netip.Addr.IsUnspecified) {
		return slices.ContainsFunc(ips, netip.Addr.IsLoopback) || slices.ContainsFunc(ips, netip.Addr.IsUnspecified) || isMachine(host, ips)
	}
	if slices.ContainsFunc(ips, netip.Addr.IsUnspecified) { // a connection to it goes to loopback
		ips = addressesOf("localhost")
	}
	return host == listenHost || slices.ContainsFunc(ips, func(ip netip.Addr) bool { return slices.Contains(listenIPs, ip) })
}

func splitAddress(address string) (host string, port int) {
	host, digits, _ := net.SplitHostPort(address) // conf has checked it
	port, _ = strconv.Atoi(digits)
	return strings.TrimSuffix(strings.ToLower(host), "."), port
}

// addressesOf is empty for a name other than localhost.
func addressesOf(host string) []netip.Addr {
	if host == "localhost" || strings.HasSuffix(host, ".localhost") {
		return []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{ip.Unmap().WithZone("")}
	}
	return nil
}

func isMachine(host string, ips []netip.Addr) bool {
	name, addresses := machine()
	return strings.EqualFold(host, name) || slices.ContainsFunc(ips, func(ip netip.Addr) bool { return slices.Contains(addresses, ip) })
}

// machine returns this machine's name and addresses, as far as the system tells them.
var machine = sync.OnceValues(func() (name string, addresses []netip.Addr) {
	name, _ = os.Hostname()
	networks, _ := net.InterfaceAddrs()
	for _, network := range networks {
		if prefix, err := netip.ParsePrefix(network.String()); err == nil {
			addresses = append(addresses, prefix.Addr())
		}
	}
	return name, addresses
})
