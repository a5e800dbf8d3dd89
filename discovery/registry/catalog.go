package registry

import (
	"cmp"
	"maps"
	"slices"

	"sluice/conf"
	"sluice/discovery/internal/listing"
	"sluice/discovery/internal/locator"
)

// Catalog is what the registries listed at one time. A service in several has the instances of
// all. The zero value lists nothing.
type Catalog struct {
	list       listing.List
	registries map[string][]string
}

// Registries returns the names of those that list a service, given in lower case.
func (c Catalog) Registries(service string) []string { return slices.Clone(c.registries[service]) }

// Aliases returns the further names under which a service's instances are listed, such as Eureka's
// virtual addresses. All names are in lower case.
func (c Catalog) Aliases() map[string][]string {
	byInstance := map[conf.Instance][]string{}
	for name, service := range c.list {
		if service.Alias {
			for _, instance := range service.Instances {
				byInstance[instance.Instance] = append(byInstance[instance.Instance], name)
			}
		}
	}
	if len(byInstance) == 0 {
		return nil
	}
	aliases := map[string][]string{}
	for name, service := range c.list {
		if service.Alias {
			continue
		}
		for _, instance := range service.Instances {
			for _, alias := range byInstance[instance.Instance] {
				if !slices.Contains(aliases[name], alias) {
					aliases[name] = append(aliases[name], alias)
				}
			}
		}
	}
	return aliases
}

// Services returns the written services and the discovered ones, by lower-case name. A written
// one keeps its settings, and its instances if it has any.
func (c Catalog) Services(config *conf.Config) map[string]conf.Service {
	services := make(map[string]conf.Service, len(config.Services)+len(c.list))
	maps.Copy(services, config.Services)
	for name, listed := range c.list {
		service := config.Service(name)
		if len(service.Instances) > 0 {
			continue
		}
		if _, written := config.Services[name]; !written {
			service.Name = listed.Name
		}
		service.TLS.ServerName = cmp.Or(service.TLS.ServerName, listed.ServerName)
		service.Traits = map[conf.Instance]conf.Traits{}
		up := listed.Up()
		for i, weight := range listing.WholeWeights(up) {
			service.Instances = append(service.Instances, up[i].Instance)
			if weight != 1 || len(up[i].Metadata) > 0 {
				service.Traits[up[i].Instance] = conf.Traits{Weight: weight, Metadata: up[i].Metadata}
			}
		}
		services[name] = service
	}
	return services
}

// Routes returns the locator's routes for the same services, in the order in which they must be
// tried. There are none while it is off.
func (c Catalog) Routes(config *conf.Config) []conf.Route {
	if !config.Discovery.Locator.Enabled {
		return nil
	}
	services := make(listing.List, len(config.Services)+len(c.list))
	maps.Copy(services, c.list)
	for name, written := range config.Services {
		if len(written.Instances) == 0 { // only settings, for when a registry lists it
			continue
		}
		service := listing.Service{Name: cmp.Or(written.Name, name)}
		for _, instance := range written.Instances {
			service.Instances = append(service.Instances, listing.Instance{Instance: instance, Metadata: written.Traits[instance].Metadata})
		}
		services[name] = service
	}
	return locator.Routes(&config.Discovery.Locator, services, slices.Concat(config.Server.Listen, config.Server.TLS.Listen))
}

// SampleRoutes returns a route made from the locator's templates, or none while it is off.
// Compiling it finds their faults before any service is known.
func SampleRoutes(config *conf.Config) []conf.Route {
	if !config.Discovery.Locator.Enabled {
		return nil
	}
	route, _ := locator.Sample(&config.Discovery.Locator) // conf reports a bad uri
	return []conf.Route{route}
}
