// Package dns polls the A and AAAA or the SRV records of a name. Go's resolver tells no TTL.
package dns

import (
	"context"
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"
	"sync"

	"sluice/conf"
	"sluice/discovery/internal/listing"
)

// readers is how many targets of SRV records are resolved at once.
const readers = 8

var serviceLabels = regexp.MustCompile(`^(_[^.]+\.)+`)

// New returns a registry that has one service.
func New(settings conf.DNSService) listing.Source {
	servers := settings.Servers
	if len(servers) == 0 {
		servers = []string{"the system's resolver"}
	}
	source := listing.Poll(servers, settings.Interval, func(ctx context.Context, server int) (listing.Answer, error) {
		ctx, cancel := context.WithTimeout(ctx, settings.Timeout)
		defer cancel()
		l := lookup{&settings, &net.Resolver{StrictErrors: true}, settings.Name}
		if len(settings.Servers) > 0 {
			l.name = strings.TrimSuffix(l.name, ".") + "." // the system's search domains are not this server's
			l.resolver.PreferGo = true
			l.resolver.Dial = func(ctx context.Context, network, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, servers[server])
			}
		}
		return l.answer(ctx)
	})
	source.Durable = true
	return source
}

type lookup struct {
	settings *conf.DNSService
	resolver *net.Resolver
	name     string
}

func (l lookup) answer(ctx context.Context) (answer listing.Answer, err error) {
	service := listing.Service{Name: l.settings.Service}
	if l.settings.TLS {
		service.ServerName = strings.TrimSuffix(serviceLabels.ReplaceAllString(l.name, ""), ".")
	}
	if l.settings.Port != 0 {
		service.Instances, err = l.addresses(ctx, l.name, l.settings.Port)
	} else {
		service.Instances, err = l.targets(ctx)
	}
	switch {
	case len(service.Instances) > 0:
		answer.Services = []listing.Service{service}
	case l.settings.Port != 0:
		answer.Notes = []string{l.name + " has no address"}
	default:
		answer.Notes = []string{l.name + " has no SRV record whose target has an address; for A and AAAA records, add the port"}
	}
	return answer, err
}

func (l lookup) addresses(ctx context.Context, name string, port int) (instances []listing.Instance, err error) {
	network := map[string]string{"any": "ip", "ipv4": "ip4", "ipv6": "ip6"}[l.settings.Family]
	ips, err := l.resolver.LookupNetIP(ctx, network, name)
	for _, ip := range ips {
		instances = append(instances, listing.At(ip.Unmap().String(), port, l.settings.TLS))
	}
	return instances, failure(name, err)
}

// targets returns the instances of the lowest priority that has any.
func (l lookup) targets(ctx context.Context) ([]listing.Instance, error) {
	_, records, err := l.resolver.LookupSRV(ctx, "", "", l.name) // sorted by priority
	if len(records) == 0 {                                       // good records come with an error about bad ones
		return nil, failure(l.name, err)
	}
	records = slices.DeleteFunc(records, func(r *net.SRV) bool { return r.Target == "." }) // "there is no such service"
	for len(records) > 0 {
		end := slices.IndexFunc(records, func(r *net.SRV) bool { return r.Priority != records[0].Priority })
		if end < 0 {
			end = len(records)
		}
		if instances, err := l.resolve(ctx, records[:end]); err != nil || len(instances) > 0 {
			return instances, err
		}
		records = records[end:]
	}
	return nil, nil
}

func (l lookup) resolve(ctx context.Context, records []*net.SRV) ([]listing.Instance, error) {
	found, errs := make([][]listing.Instance, len(records)), make([]error, len(records))
	var group sync.WaitGroup
	for first := range readers {
		group.Go(func() {
			for i := first; i < len(records); i += readers {
				found[i], errs[i] = l.addresses(ctx, records[i].Target, int(records[i].Port))
				for j := range found[i] { // a target's addresses share its weight
					found[i][j].Weight = float64(max(records[i].Weight, 1)) / float64(len(found[i]))
				}
			}
		})
	}
	group.Wait()
	if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
		return nil, errs[i]
	}
	return slices.Concat(found...), nil
}

// failure is nil for a name without records. It leaves out the server that Go names, which is the
// system's even when another was asked.
func failure(name string, err error) error {
	dnsErr, ok := errors.AsType[*net.DNSError](err)
	switch {
	case !ok:
		return err
	case dnsErr.IsNotFound:
		return nil
	}
	return fmt.Errorf("%s: %s", name, dnsErr.Err)
}
