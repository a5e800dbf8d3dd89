package manage

import (
	"maps"
	"net/http"
	"slices"

	"sluice/chain/builtin"
	"sluice/proxy/internal/secret"
)

type service struct {
	Name       string     `json:"name"`
	Registries []string   `json:"registries"`
	Balance    string     `json:"balance"`
	Instances  []instance `json:"instances"`
}

type instance struct {
	Address  string            `json:"address"`
	Secure   bool              `json:"secure"`
	Weight   int               `json:"weight"`
	State    string            `json:"state"`
	Active   int               `json:"active"`
	Metadata map[string]string `json:"metadata"`
}

// services lists the known ones, and those that a route names in vain.
func (a *API) services(w http.ResponseWriter, _ *http.Request) {
	config, table := a.Routes.Current()
	names := slices.Collect(maps.Keys(config.Services))
	for _, route := range table.Routes {
		if name := route.Definition.Endpoint.Service; name != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	replyList(w, slices.Compact(names), func(name string) any {
		s := service{name, append([]string{}, a.Routes.Registries(name)...), config.Service(name).Policy.Balance, []instance{}}
		for _, state := range a.Instances(name) {
			metadata := map[string]string{}
			for key, value := range state.Metadata {
				metadata[key] = secret.Value(key, value)
			}
			s.Instances = append(s.Instances, instance{state.Address(), state.TLS, state.Weight, state.State, state.Active, metadata})
		}
		return s
	})
}

func (a *API) sources(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, a.Routes.Sources())
}

func (a *API) breakers(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, builtin.Breakers(a.Vocabulary().State))
}
