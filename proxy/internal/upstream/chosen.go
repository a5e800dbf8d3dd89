package upstream

import (
	"maps"
	"strings"

	"sluice/conf"
)

// maxChosen bounds the pools and services that no configuration names, since a client may have a
// say in which.
const maxChosen = 1024

// Chosen returns a pool for an instance that a filter picked. It lasts until the next Sweep, or
// until there are too many. Its address stays out of Usage, and so out of the metrics.
func (r *Registry) Chosen(instance conf.Instance, trust conf.TLS, settings *conf.Upstream) *Pool {
	k := keyOf(instance, trust, settings)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.chosen[k] == nil {
		if len(r.chosen) == maxChosen {
			r.retireChosen()
		}
		r.chosen[k] = r.newPool(k)
	}
	return r.chosen[k]
}

func (r *Registry) retireChosen() {
	for _, pool := range r.chosen {
		pool.retire()
	}
	clear(r.chosen)
	maps.DeleteFunc(r.chosenServices, func(_ string, s *Service) bool { return !s.Gate.inUse() })
}

// ChosenService returns the service of one address that a filter picked. All requests to the
// address share its max_requests, also across reloads.
func (r *Registry) ChosenService(instance conf.Instance, settings *conf.Upstream) *Service {
	pool := r.Chosen(instance, settings.TLS, settings)
	address := strings.ToLower(pool.address)
	r.mu.Lock()
	defer r.mu.Unlock()
	service := r.chosenServices[address]
	if service == nil || service.Members[0].Pool != pool || service.Policy != settings.Policy {
		member := NewMember(pool, conf.Traits{Weight: 1}, nil)
		service = NewService([]*Member{member}, settings.Policy, service)
		r.chosenServices[address] = service
	}
	return service
}
