package feed

import (
	"maps"
	"slices"
	"time"

	"sluice/discovery/internal/listing"
)

// keeper decides how much of a registry's answers to believe.
//
// A registry that restarts forgets everything, and learns of each instance again at its next
// heartbeat. So when an answer is in doubt, the instances that it lacks are held: they serve on
// until they are listed again, up or down, or their service is back at its former size, or the
// registry has answered for the grace time without them.
type keeper struct {
	grace   time.Duration
	durable bool

	listed listing.List // an unread service has its Err, and the instances from before
	holds  map[string]*hold
}

// hold is what is kept of one service.
type hold struct {
	service   listing.Service // without instances
	size      int
	instances []heldInstance
}

type heldInstance struct {
	listing.Instance
	age time.Duration
}

// take accepts an answer. It is interrupted if the one before it was an error.
func (k *keeper) take(next listing.List, interrupted bool) {
	doubted := len(next) == 0 || (!k.durable && (interrupted || collapsed(k.listed, next)))
	for name, before := range k.listed {
		switch now := next[name]; {
		case now.Err != nil:
			before.Err = now.Err
			next[name] = before
		case doubted || before.Err != nil:
			k.holdAll(name, before)
		}
	}
	k.listed = next
	for name, h := range k.holds {
		now := next[name]
		restored := len(now.Up()) >= h.size
		k.release(name, func(i heldInstance) bool { return restored || now.Has(i.Host) })
	}
}

// collapsed tells a restart between two polls from a service that shrinks or leaves.
func collapsed(before, now listing.List) bool {
	hadServices, had := before.Count()
	hasServices, has := now.Count()
	return 2*has < had && (had-has >= 4 || hadServices-hasServices >= 2)
}

func (k *keeper) holdAll(name string, service listing.Service) {
	up := service.Up()
	h := k.holds[name]
	if h == nil {
		h = &hold{service: listing.Service{Name: service.Name, Alias: service.Alias, ServerName: service.ServerName}}
		k.holds[name] = h
	}
	h.size = max(h.size, len(up))
	for _, instance := range up {
		h.instances = append(h.instances, heldInstance{Instance: instance})
	}
}

func (k *keeper) release(name string, done func(heldInstance) bool) {
	h := k.holds[name]
	if h.instances = slices.DeleteFunc(h.instances, done); len(h.instances) == 0 {
		delete(k.holds, name)
	}
}

// pass counts time during which the registry was answering.
func (k *keeper) pass(d time.Duration) {
	for name, h := range k.holds {
		for i := range h.instances {
			h.instances[i].age += d
		}
		k.release(name, func(i heldInstance) bool { return i.age >= k.grace })
	}
}

// held returns the number of held instances, and the time until the first is released.
func (k *keeper) held() (count int, left time.Duration) {
	left = k.grace
	for _, h := range k.holds {
		left = min(left, k.grace-h.instances[0].age)
		if !h.service.Alias {
			count += len(h.instances)
		}
	}
	return count, left
}

// list returns what is to be served.
func (k *keeper) list() listing.List {
	services := slices.Collect(maps.Values(k.listed))
	services = slices.DeleteFunc(services, func(s listing.Service) bool { return s.Err != nil && len(s.Instances) == 0 })
	for i := range services {
		services[i].Err = nil
	}
	for _, h := range k.holds {
		service := h.service
		for _, instance := range h.instances {
			service.Instances = append(service.Instances, instance.Instance)
		}
		services = append(services, service)
	}
	return listing.Join(services)
}
