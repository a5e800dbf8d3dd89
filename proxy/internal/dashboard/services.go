package dashboard

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/secret"
)

const (
	up     = "up"
	closed = "closed"
	// maxInstances are shown of one service, those that are not up first.
	maxInstances = 100
)

// surveyed is a service that is known, or that a route names in vain.
type surveyed struct {
	name       string
	states     []pipeline.InstanceState
	routes, up int
}

func (d *Dashboard) survey() []surveyed {
	config, table := d.subject.Gateway.Current()
	routes := make(map[string]int, len(config.Services))
	for name := range config.Services {
		routes[name] = 0
	}
	for _, route := range table.Routes {
		if name := route.Definition.Endpoint.Service; name != "" {
			routes[name]++
		}
	}
	all := make([]surveyed, 0, len(routes))
	for name, count := range routes {
		s := surveyed{name: name, states: d.subject.Gateway.Instances(name), routes: count}
		for _, instance := range s.states {
			s.up += rank(instance.State == up)
		}
		all = append(all, s)
	}
	return all
}

// rank sorts what is well after what is not.
func rank(well bool) int {
	if well {
		return 1
	}
	return 0
}

func (s surveyed) health() int { return rank(s.up > 0) + rank(s.up > 0 && s.up == len(s.states)) }

func (s surveyed) text() string {
	words := []string{s.name}
	for _, instance := range s.states {
		words = append(words, instance.Address(), instance.State)
	}
	return strings.ToLower(strings.Join(words, "\n"))
}

type service struct {
	Name       string     `json:"name"`
	Registries []string   `json:"registries"`
	Balance    string     `json:"balance"`
	Routes     int        `json:"routes"`
	Up         int        `json:"up"`
	Total      int        `json:"total"`
	Instances  []instance `json:"instances"`
}

type instance struct {
	Address  string            `json:"address"`
	Secure   bool              `json:"secure"`
	State    string            `json:"state"`
	Weight   int               `json:"weight"`
	Active   int               `json:"active"`
	Metadata map[string]string `json:"metadata"`
}

type breaker struct {
	Name  string `json:"name"`
	State string `json:"state"`
}

type servicePage struct {
	paging
	Services      []service `json:"services"`
	Breakers      []breaker `json:"breakers"` // the first page of them
	BreakersFound int       `json:"breakersFound"`
}

func (d *Dashboard) services(r *http.Request) (*servicePage, error) {
	wanted, err := searchOf(r)
	if err != nil {
		return nil, err
	}
	found := d.survey()
	total := len(found)
	if len(wanted.words) > 0 {
		found = slices.DeleteFunc(found, func(s surveyed) bool { return !wanted.finds(s.text()) })
	}
	slices.SortFunc(found, func(a, b surveyed) int { return cmp.Or(a.health()-b.health(), strings.Compare(a.name, b.name)) })
	page := &servicePage{Services: []service{}}
	found, page.paging = cut(found, total, wanted.number)
	for _, s := range found {
		page.Services = append(page.Services, d.describeService(s))
	}
	breakers := d.findBreakers(wanted)
	page.Breakers, page.BreakersFound = breakers[:min(len(breakers), pageSize)], len(breakers)
	return page, nil
}

func (d *Dashboard) describeService(s surveyed) service {
	config, _ := d.subject.Gateway.Current()
	shown := service{
		Name: s.name, Registries: append([]string{}, d.subject.Routes.Registries(s.name)...), Balance: config.Service(s.name).Policy.Balance,
		Routes: s.routes, Up: s.up, Total: len(s.states), Instances: []instance{},
	}
	slices.SortStableFunc(s.states, func(a, b pipeline.InstanceState) int { return rank(a.State == up) - rank(b.State == up) })
	for _, state := range s.states[:min(len(s.states), maxInstances)] {
		one := instance{state.Address(), state.TLS, state.State, state.Weight, state.Active, map[string]string{}}
		for key, value := range state.Metadata {
			one.Metadata[key] = secret.Value(key, value)
		}
		shown.Instances = append(shown.Instances, one)
	}
	return shown
}

func (d *Dashboard) findBreakers(wanted search) []breaker {
	found := []breaker{}
	for name, state := range d.subject.Breakers() {
		if len(wanted.words) == 0 || wanted.finds(strings.ToLower(name+"\n"+state)) {
			found = append(found, breaker{name, state})
		}
	}
	slices.SortFunc(found, func(a, b breaker) int {
		return cmp.Or(rank(a.State == closed)-rank(b.State == closed), strings.Compare(a.Name, b.Name))
	})
	return found
}
