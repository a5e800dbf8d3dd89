package kubernetes

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"sluice/conf"
	"sluice/discovery/internal/listing"
)

type slice struct {
	Metadata struct {
		Name, ResourceVersion string
		Labels                map[string]string // the Service's own, and a few more
	}
	AddressType string
	Ports       []port
	Endpoints   []struct {
		Addresses  []string
		Conditions struct{ Ready, Serving, Terminating *bool }
		Zone       string
	}
}

type port struct {
	Name, Protocol, AppProtocol string
	Port                        int
}

// converted is a slice's share of its service, which is empty if the slice is of no use.
type converted struct {
	service   string
	instances []listing.Instance
	// leaving are the indexes of those that are down, but still serve while they terminate.
	leaving []int
}

func (s *slice) convert(settings *conf.Kubernetes) converted {
	labels := s.Metadata.Labels
	c := converted{service: labels["kubernetes.io/service-name"]}
	if s.AddressType == "FQDN" || (c.service == "kubernetes" && settings.Namespace == "default") { // the API server itself
		return converted{}
	}
	p, found := s.port(settings.PortName)
	if !found {
		return c
	}
	secure := p.Name == "https" || strings.EqualFold(p.AppProtocol, "https") || labels["secured"] == "true"
	byZone := map[string]map[string]string{"": labels}
	for _, endpoint := range s.Endpoints {
		if len(endpoint.Addresses) == 0 {
			continue
		}
		if _, made := byZone[endpoint.Zone]; !made {
			byZone[endpoint.Zone] = map[string]string{"zone": endpoint.Zone}
			maps.Copy(byZone[endpoint.Zone], labels)
		}
		instance, state := listing.At(endpoint.Addresses[0], p.Port, secure), endpoint.Conditions
		instance.Metadata, instance.Down = byZone[endpoint.Zone], !holds(state.Ready, true)
		if instance.Down && holds(state.Serving, true) && holds(state.Terminating, false) {
			c.leaving = append(c.leaving, len(c.instances))
		}
		c.instances = append(c.instances, instance)
	}
	return c
}

func holds(condition *bool, absent bool) bool {
	if condition == nil {
		return absent
	}
	return *condition
}

// port picks the one for HTTP. The label is the one that Spring Cloud Kubernetes reads.
func (s *slice) port(configured string) (port, bool) {
	usable := slices.DeleteFunc(slices.Clone(s.Ports), func(p port) bool { return p.Port == 0 || cmp.Or(p.Protocol, "TCP") != "TCP" })
	for _, name := range []string{s.Metadata.Labels["primary-port-name"], configured, "http", "https"} {
		if i := slices.IndexFunc(usable, func(p port) bool { return p.Name == name }); i >= 0 && name != "" {
			return usable[i], true
		}
	}
	if len(usable) == 0 {
		return port{}, false
	}
	// Not the first: their order differs from slice to slice.
	return slices.MinFunc(usable, func(a, b port) int { return cmp.Compare(a.Port, b.Port) }), true
}

// answer turns to terminating pods for a service that has no ready one, as kube-proxy does.
func answer(all map[string]converted) (answer listing.Answer) {
	ready := map[string]bool{}
	for _, c := range all {
		ready[c.service] = ready[c.service] || slices.ContainsFunc(c.instances, func(i listing.Instance) bool { return !i.Down })
	}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		c := all[name]
		if !ready[c.service] {
			c.instances = slices.Clone(c.instances)
			for _, i := range c.leaving {
				c.instances[i].Down = false
			}
		}
		if c.service != "" {
			answer.Services = append(answer.Services, listing.Service{Name: c.service, Instances: c.instances})
		}
	}
	return answer
}
