package conf

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Instance is one server.
type Instance struct {
	Host string // as it goes into the Host header, with the port if one was written
	TLS  bool
}

// Address is the host and port to connect to.
func (i Instance) Address() string {
	if _, _, err := net.SplitHostPort(i.Host); err == nil {
		return i.Host
	}
	if i.TLS {
		return i.Host + ":443"
	}
	return i.Host + ":80"
}

// EndpointKind is what an endpoint does with a request.
type EndpointKind uint8

// The kinds of endpoint.
const (
	Proxy   EndpointKind = iota // sends it to a service, or else to one instance
	Forward                     // routes it again, with Target for its path
	NoOp                        // answers with an empty 200
)

// Endpoint is where a route sends its requests.
type Endpoint struct {
	Kind EndpointKind
	// Service is the lower-case name in an lb:// address.
	Service string
	// Instance is the server in any other. With Service, its TLS asks for TLS to every instance.
	Instance Instance
	// Target is the path and query that followed the host.
	Target string
}

var schemes = []string{"http", "https", "ws", "wss", "lb", "lb:http", "lb:https", "lb:ws", "lb:wss", "forward", "no"}

// ParseEndpoint reads a route's uri.
func ParseEndpoint(uri string) (Endpoint, error) {
	if scheme, path, _ := strings.Cut(uri, ":"); strings.EqualFold(scheme, "forward") {
		if path = strings.TrimPrefix(path, "//"); !strings.HasPrefix(path, "/") || strings.ContainsAny(path, "?#") {
			return Endpoint{}, fmt.Errorf("%q is not forward:/path; the request keeps its own query", uri)
		}
		return Endpoint{Kind: Forward, Target: path}, nil
	}
	scheme, rest, found := strings.Cut(uri, "://")
	if !found {
		return Endpoint{}, fmt.Errorf("%q has no scheme; write http://host:port, https://host or lb://service", uri)
	}
	var e Endpoint
	if end := strings.IndexAny(rest, "/?#"); end >= 0 {
		rest, e.Target = rest[:end], rest[end:]
	}
	switch scheme = strings.ToLower(scheme); scheme {
	case "no":
		return Endpoint{Kind: NoOp}, nil
	case "http", "https", "ws", "wss":
		e.Instance = Instance{Host: rest, TLS: scheme == "https" || scheme == "wss"}
		return e, checkAuthority(rest)
	case "lb", "lb:http", "lb:https", "lb:ws", "lb:wss":
		if !validHost(rest) {
			return e, fmt.Errorf("%q is not a service name; write lb://name, with letters, digits, '-', '_' and '.'", rest)
		}
		e.Service, e.Instance.TLS = strings.ToLower(rest), scheme == "lb:https" || scheme == "lb:wss"
		return e, nil
	}
	return e, fmt.Errorf("unknown scheme %q; %s", scheme, Suggest(scheme, schemes))
}

// Check finds the faults of an endpoint that did not come from ParseEndpoint.
func (e Endpoint) Check() error {
	switch {
	case e.Kind == Forward && !strings.HasPrefix(e.Target, "/"):
		return fmt.Errorf("the path to forward to, %q, must start with /", e.Target)
	case e.Kind == Proxy && e.Service == "":
		return checkAuthority(e.Instance.Host)
	}
	return nil
}

func parseInstance(text string) (Instance, error) {
	uri := text
	if !strings.Contains(text, "://") {
		uri = "http://" + text
	}
	e, err := ParseEndpoint(uri)
	if err == nil && (e.Kind != Proxy || e.Service != "" || cmp.Or(e.Target, "/") != "/") {
		err = fmt.Errorf("%q is more than an address; write host:port or https://host:port", text)
	}
	return e.Instance, err
}

func checkAuthority(authority string) error {
	if strings.Contains(authority, "@") {
		return errors.New("an address cannot hold a user name or password; set an Authorization header with SetRequestHeader")
	}
	host, port, err := net.SplitHostPort(Instance{Host: authority}.Address())
	if err != nil || !validHost(host) || strings.Contains(host, ":") != strings.HasPrefix(authority, "[") {
		return fmt.Errorf("%q is not an address; write host:port, with an IPv6 address in [brackets]", authority)
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return fmt.Errorf("the port of %q is not a number from 1 to 65535", host) // it may be the start of a password
	}
	return nil
}

func validHost(host string) bool {
	const nameBytes = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	if ip, err := netip.ParseAddr(host); err == nil {
		return strings.Trim(ip.Zone(), nameBytes) == ""
	}
	return host != "" && len(host) <= 253 && strings.Trim(host, nameBytes) == ""
}

// parseNetwork reads CIDR notation, or an address as a network of its own.
func parseNetwork(text string) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(text)
	if ip, ipErr := netip.ParseAddr(text); ipErr == nil {
		network, err = ip.Prefix(ip.BitLen())
	}
	if err != nil {
		return network, fmt.Errorf("%q is not an IP address or a network such as 10.0.0.0/8", text)
	}
	if network.Addr().Is4In6() && network.Bits() >= 96 {
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-96)
	}
	return network.Masked(), nil
}
