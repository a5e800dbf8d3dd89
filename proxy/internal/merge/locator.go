package merge

import (
	"cmp"
	"fmt"
	"slices"

	"sluice/conf"
	"sluice/discovery/registry"
	"sluice/router"
)

// maxWarningsLogged is the most lines of one kind that one table adds to the log.
const maxWarningsLogged = 50

// askedByName is false of a service that only a glob selects.
func (m *Merger) askedByName(generated *member) bool {
	return slices.Contains(m.file.config.Discovery.Locator.Services, m.serviceOf(generated))
}

// describe says what the locator does about a bypass. It is empty if the static route takes every
// request that the generated one would.
func (m *Merger) describe(generated *member, b bypass) string {
	if !b.static.refused && shadows(b.static.Route, &generated.definition) {
		return ""
	}
	service, cause := m.serviceOf(generated), fmt.Sprintf("route %q is refused, and may have a guard", b.static.ID)
	if b.guard != nil {
		cause = fmt.Sprintf("route %q has %s", b.static.ID, b.guard.Name)
	}
	if m.askedByName(generated) {
		return fmt.Sprintf("%s, but the locator's route %q reaches the service %q without it, since discovery.locator.services names the service",
			cause, generated.definition.ID, service)
	}
	message := fmt.Sprintf("the locator makes no route to the service %q, since %s, which that route would bypass. "+
		"Add %[1]q to discovery.locator.ignored_services to confirm this, or to discovery.locator.services to publish it without the guard", service, cause)
	if b.guard != nil && b.guard.undeclared {
		message += fmt.Sprintf(`. If %s refuses no caller, declare that in it: guard = "none" in Lua, or Guard: chain.GuardNone in Go`, b.guard.Name)
	}
	return message
}

func shadows(static, generated *conf.Route) bool {
	if static.Order > generated.Order || len(static.Predicates) != 1 {
		return false
	}
	own, wanted := pathPatterns(static.Predicates), pathPatterns(generated.Predicates)
	return len(wanted) > 0 && !slices.ContainsFunc(wanted, func(pattern string) bool { return !slices.Contains(own, pattern) })
}

// admitGenerated offers take the locator's routes, but for those that would bypass a guard.
func (m *Merger) admitGenerated(take func(*member) bool) {
	bypasses, logged := m.findBypasses(), 0
	for _, generated := range m.generated.members {
		if generated.route == nil {
			continue
		}
		b, bypassing := bypasses[generated]
		withheld := bypassing && !m.askedByName(generated)
		if withheld {
			generated.admitted = false
		} else {
			take(generated)
		}
		// To write a route of the same id is the way to replace a generated one.
		if !bypassing || m.idTaken(generated.definition.ID) {
			if generated.refusal != nil && generated.admitted {
				m.log.Info("the locator makes a route to a service that has lost its guarded route", "service", m.serviceOf(generated))
			}
			generated.bypass, generated.refusal = nil, nil
			continue
		}
		if generated.bypass != nil && generated.bypass.static.Route == b.static.Route {
			continue
		}
		known := generated.refusal != nil
		generated.bypass, generated.refusal = new(b), nil
		message := m.describe(generated, b)
		if message == "" {
			continue
		}
		if withheld {
			generated.refusal = &Refusal{ID: generated.definition.ID, Message: message}
		}
		if !known && logged < maxWarningsLogged {
			logged++
			m.log.Warn(message, "at", b.static.Place.String())
		}
	}
}

// Bypasses tells of each service whose generated route would bypass a guard of the file's routes. It
// takes each service that the file names to be registered.
func Bypasses(config *conf.Config, table *router.Table) (warnings conf.Faults) {
	if !config.Discovery.Locator.Enabled {
		return nil
	}
	assumed := *config
	assumed.Services = (registry.Catalog{}).Services(config)
	for i := range config.Routes {
		name := config.Routes[i].Endpoint.Service
		if service := config.Service(name); name != "" && len(service.Instances) == 0 {
			service.Instances = []conf.Instance{{Host: "registered.invalid"}}
			assumed.Services[name] = service
		}
	}
	m := offline(&assumed, table)
	m.assemble()
	for _, generated := range m.generated.members {
		if generated.bypass == nil {
			continue
		}
		if message := m.describe(generated, *generated.bypass); message != "" {
			warnings.Addf(generated.bypass.static.Place, "%s", message)
		}
	}
	slices.SortStableFunc(warnings, func(a, b conf.Fault) int { return cmp.Compare(a.Place.Line, b.Place.Line) })
	return warnings
}
