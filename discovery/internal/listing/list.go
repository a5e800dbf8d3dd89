package listing

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"sluice/conf"
)

// List holds services by lower-case name, each with its instances in order and without repeats.
type List map[string]Service

// List returns what can be used of an answer, and the notes with one about the rest.
func (a Answer) List() (List, []string) {
	var skipped []string
	usable := make([]Service, 0, len(a.Services))
	for _, service := range a.Services {
		if !ValidName(service.Name) {
			skipped = append(skipped, fmt.Sprintf("%.100q is not a name that lb:// can hold", service.Name))
			continue
		}
		instances := make([]Instance, 0, len(service.Instances))
		for _, instance := range service.Instances {
			if (conf.Endpoint{Instance: instance.Instance}).Check() != nil {
				skipped = append(skipped, fmt.Sprintf("%.100q of %s is not an address", instance.Host, service.Name))
				continue
			}
			instance.Down = instance.Down || instance.Weight <= 0
			instances = append(instances, instance)
		}
		service.Instances = instances
		usable = append(usable, service)
	}
	notes := a.Notes
	if len(skipped) > 0 {
		notes = append(slices.Clip(notes), fmt.Sprintf("%s (entries left out: %d)", slices.Min(skipped), len(skipped)))
	}
	return Join(usable), notes
}

// Join unites the services of one name. Of two instances at one address, one that is up wins, and
// then the earlier.
func Join(services []Service) List {
	list := make(List, len(services))
	for _, service := range services {
		name := strings.ToLower(service.Name)
		joined, known := list[name]
		// The choice of spelling must not depend on the order of a reply.
		if !known || (joined.Alias && !service.Alias) || (joined.Alias == service.Alias && service.Name > joined.Name) {
			joined.Name, joined.Alias = service.Name, service.Alias
		}
		joined.Instances = append(joined.Instances, service.Instances...)
		joined.ServerName, joined.Err = cmp.Or(joined.ServerName, service.ServerName), cmp.Or(joined.Err, service.Err)
		list[name] = joined
	}
	for name, service := range list {
		slices.SortStableFunc(service.Instances, func(a, b Instance) int {
			return cmp.Or(strings.Compare(a.Host, b.Host), downRank(a)-downRank(b))
		})
		service.Instances = slices.CompactFunc(service.Instances, func(a, b Instance) bool { return a.Host == b.Host })
		list[name] = service
	}
	return list
}

func downRank(i Instance) int {
	if i.Down {
		return 1
	}
	return 0
}

// Count returns the numbers of services and of instances, up or down, without the aliases.
func (l List) Count() (services, instances int) {
	for _, service := range l {
		if !service.Alias {
			services, instances = services+1, instances+len(service.Instances)
		}
	}
	return services, instances
}

// Up returns the instances that can take requests.
func (s Service) Up() []Instance {
	return slices.DeleteFunc(slices.Clone(s.Instances), func(i Instance) bool { return i.Down })
}

// Has reports whether a service from a List has an instance at that address, up or down.
func (s Service) Has(address string) bool {
	_, found := slices.BinarySearchFunc(s.Instances, address, func(i Instance, address string) int { return strings.Compare(i.Host, address) })
	return found
}
