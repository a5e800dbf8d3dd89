package locator

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"

	"sluice/discovery/internal/listing"
)

// ownAddresses holds each host:port, in lower case, under which the gateway would reach itself.
type ownAddresses map[string]bool

// machineHosts are this machine's names and addresses. No name is looked up.
var machineHosts = sync.OnceValue(func() []string {
	hosts := []string{"localhost"}
	if name, err := os.Hostname(); err == nil {
		hosts = append(hosts, name)
	}
	addresses, _ := net.InterfaceAddrs()
	for _, address := range addresses {
		if network, ok := address.(*net.IPNet); ok {
			hosts = append(hosts, network.IP.String())
		}
	}
	return hosts
})

func newOwnAddresses(listeners []string) ownAddresses {
	own := ownAddresses{}
	for _, listener := range listeners {
		host, port, _ := net.SplitHostPort(strings.ToLower(listener))
		hosts := []string{host}
		if ip, _ := netip.ParseAddr(host); host == "" || ip.IsUnspecified() {
			hosts = machineHosts()
		} else if loopback := []string{"localhost", "127.0.0.1"}; slices.Contains(loopback, host) {
			hosts = loopback
		}
		for _, host := range hosts {
			own[net.JoinHostPort(strings.ToLower(host), port)] = true
		}
	}
	return own
}

func (own ownAddresses) has(instance listing.Instance) bool {
	return own[strings.ToLower(instance.Address())]
}
